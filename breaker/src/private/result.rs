//! Sees the `Result` behind a command's return type, and turns a cause into its error.

use std::marker::PhantomData;
use std::pin::Pin;

use super::query::{LastChoice, SecondChoice, TypeQuery};
use crate::call::{AttemptResult, Classification, Classifies, Describe, TaskBody, Visit};
use crate::error::{Error, Failure};

/// Names a type, for inference alone.
pub type Type<T> = PhantomData<fn() -> T>;

pub const REFUSAL: Type<Error> = PhantomData;

#[inline]
pub fn type_of<T>(_: &T) -> Type<T> {
    PhantomData
}

/// Gives `value` its type.
#[inline]
pub fn typed<T>(_: Type<T>, value: T) -> T {
    value
}

/// A type that the next use will tell.
#[inline]
pub fn unknown<T>() -> Type<T> {
    PhantomData
}

/// Gives a closure its parameter's type.
#[inline]
pub fn taking<A, R, F: FnOnce(A) -> R>(_: Type<A>, closure: F) -> F {
    closure
}

/// A tuple of `Type`s.
pub trait Types {
    type Tuple;
}

impl Types for () {
    type Tuple = ();
}

#[inline]
pub fn types<T: Types>(_: T) -> Type<T::Tuple> {
    PhantomData
}

/// Later steps ask this, not the return type, so that a type that is no `Result` gives one error.
pub trait Proof<R, T, E> {
    fn into_result(returned: R) -> Result<T, E>;
    fn from_result(result: Result<T, E>) -> R;
    fn error_of(returned: &R) -> Option<&E>;
}

pub struct IsResult;

impl<T, E> Proof<Result<T, E>, T, E> for IsResult {
    #[inline]
    fn into_result(returned: Result<T, E>) -> Result<T, E> {
        returned
    }

    #[inline]
    fn from_result(result: Result<T, E>) -> Result<T, E> {
        result
    }

    fn error_of(returned: &Result<T, E>) -> Option<&E> {
        returned.as_ref().err()
    }
}

/// Names a command's return type `R` and its two halves, for type inference alone.
pub struct Shape<R, T, E>(Type<(R, T, E)>);

impl<R, T, E> Shape<R, T, E> {
    pub(crate) const NEW: Self = Self(PhantomData);
}

impl<R, T, E> Clone for Shape<R, T, E> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<R, T, E> Copy for Shape<R, T, E> {}

/// The shape of a function that may return anything.
pub fn any_shape<R>() -> Shape<R, R, ()> {
    Shape(PhantomData)
}

/// Returning this first gives the body its type, so that `?` and coercions infer as before.
#[inline]
pub fn never<R, T, E>(_: Shape<R, T, E>) -> Option<R> {
    None
}

/// The same for a closure that gives the error.
#[inline]
pub fn never_error<R, T, E>(_: Shape<R, T, E>) -> Option<E> {
    None
}

// The borrow checker quotes the bounds of these two when a result borrows what it must not.
#[inline]
pub fn split<R, T, E, P>(
    _: Shape<R, T, E>,
    _: &P,
    ended: AttemptResult<R>,
) -> AttemptResult<Result<T, E>>
where
    P: Proof<R, T, E>, // A result cannot borrow from a `&mut` that a retry or fallback needs again.
{
    ended.returned().map(P::into_result).into()
}

#[inline]
pub fn join<R, T, E, P>(_: Shape<R, T, E>, _: &P, result: Result<T, E>) -> R
where
    P: Proof<R, T, E>, // Return an owned value, or take the borrow outside the command.
{
    P::from_result(result)
}

pub fn returned_type<R, T, E>(_: Shape<R, T, E>) -> Type<R> {
    PhantomData
}

pub fn task_body<R: 'static, T, E: 'static, P: Proof<R, T, E>>(
    _: Shape<R, T, E>,
    _: &P,
    (describe, visit): (Describe<E>, Visit<E>),
    body: Pin<Box<dyn Future<Output = R> + Send>>,
) -> TaskBody<R> {
    TaskBody::new(body, P::error_of, describe, visit)
}

#[inline]
pub fn query_value<R, T, E>(_: Shape<R, T, E>) -> TypeQuery<T> {
    TypeQuery::NEW
}

#[inline]
pub fn query_error<R, T, E>(_: Shape<R, T, E>) -> TypeQuery<E> {
    TypeQuery::NEW
}

#[inline]
pub fn value_type<R, T, E>(_: Shape<R, T, E>) -> Type<T> {
    PhantomData
}

#[inline]
pub fn error_type<R, T, E>(_: Shape<R, T, E>) -> Type<E> {
    PhantomData
}

#[inline]
pub fn result_type<R, T, E>(_: Shape<R, T, E>) -> Type<Result<T, E>> {
    PhantomData
}

/// Gives a closure its parameter's type, and leaves it the choice of its outcome's.
#[inline]
pub fn classifies<R, T, E, O: Classification>(
    _: Shape<R, T, E>,
    classify: &impl Fn(&Result<T, E>) -> O,
) -> &dyn Classifies<Result<T, E>> {
    classify
}

/// The same for the user's own closure, whose outcome is checked afterwards.
#[inline]
pub fn taking_result<R, T, E, O, F: Fn(&Result<T, E>) -> O>(_: Shape<R, T, E>, closure: F) -> F {
    closure
}

pub struct ByFrom;
pub struct ByVariant;

// Picks among the ways of `CarriesRefusal`, as many a type also converts from `io::Error`.
impl<E> TypeQuery<Failure<E>> {
    #[inline]
    pub fn breaker_refusal(&self) -> Type<ByVariant> {
        PhantomData
    }
}

impl<E: From<Error>> SecondChoice<E> {
    #[inline]
    pub fn breaker_refusal(&self) -> Type<ByFrom> {
        PhantomData
    }
}

impl<E> LastChoice<E> {
    #[inline]
    pub fn breaker_refusal<Form>(&self) -> Type<Form> {
        PhantomData
    }
}

#[inline]
pub fn carry<E>(cause: Failure<E>, convert: impl FnOnce(Error) -> E) -> E {
    match cause {
        Failure::Inner(error) => error,
        Failure::Breaker(error) => convert(error),
    }
}

/// For a lone `#[retry]` with no timeout, which nothing can refuse.
#[inline]
pub fn own_error<E>(cause: Failure<E>) -> E {
    match cause {
        Failure::Inner(error) => error,
        Failure::Breaker(error) => {
            unreachable!("a call with no circuit or timeout was refused: {error}")
        }
    }
}
