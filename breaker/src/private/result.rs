//! Sees the `Result` behind a command's return type, and turns a cause into its error.

use std::marker::PhantomData;

use super::probe::Probe;
use crate::call::Ended;
use crate::error::{Error, Failure};

#[diagnostic::on_unimplemented(
    message = "a command must return a `Result`, but this is `{Self}`",
    label = "not a `Result`",
    note = "return a `Result<T, E>`, so that a failure can be told from a success"
)]
pub trait Returned<T, E, P> {
    const PROOF: P;
}

#[diagnostic::do_not_recommend]
impl<T, E> Returned<T, E, IsResult> for Result<T, E> {
    const PROOF: IsResult = IsResult;
}

/// Later steps ask this, not the return type, so that a type that is no `Result` gives one error.
pub trait Proof<R, T, E> {
    fn into_result(returned: R) -> Result<T, E>;
    fn from_result(result: Result<T, E>) -> R;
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
}

/// Names a command's return type `R` and its two halves, for type inference alone.
#[allow(clippy::type_complexity)]
pub struct Shape<R, T, E>(PhantomData<fn() -> (R, T, E)>);

impl<R, T, E> Clone for Shape<R, T, E> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<R, T, E> Copy for Shape<R, T, E> {}

#[inline]
pub fn shape<R: Returned<T, E, P>, T, E, P>() -> (Shape<R, T, E>, P) {
    (Shape(PhantomData), R::PROOF)
}

/// The shape of a function that may return anything.
pub fn any_shape<R>() -> Shape<R, R, ()> {
    Shape(PhantomData)
}

/// Returning this first gives the body its type, so that `?` and coercions infer as before.
#[inline]
pub fn never<R, T, E>(_: Shape<R, T, E>) -> Option<R> {
    None
}

#[inline]
pub fn split<R, T, E, P: Proof<R, T, E>>(
    _: Shape<R, T, E>,
    _: &P,
    ended: Ended<R>,
) -> Ended<Result<T, E>> {
    ended.map(P::into_result)
}

#[inline]
pub fn join<R, T, E, P: Proof<R, T, E>>(_: Shape<R, T, E>, _: &P, result: Result<T, E>) -> R {
    P::from_result(result)
}

#[inline]
pub fn probe_value<R, T, E>(_: Shape<R, T, E>) -> Probe<T> {
    Probe::NEW
}

#[inline]
pub fn probe_error<R, T, E>(_: Shape<R, T, E>) -> Probe<E> {
    Probe::NEW
}

#[diagnostic::on_unimplemented(
    message = "the error type `{Self}` cannot carry a refusal, such as an open circuit or a timeout",
    label = "`{Self}` has no way to hold a `breaker::Error`",
    note = "implement `From<breaker::Error>` for it (with thiserror, a `#[from]` variant), or return `Result<_, breaker::Failure<{Self}>>`",
    note = "a command with a fallback needs neither, unless it limits it with `fallback_max_concurrent`"
)]
pub trait CarriesRefusal<How> {
    fn carry(error: Error) -> Self;
}

pub struct ByFrom;
pub struct ByVariant;

#[diagnostic::do_not_recommend]
impl<E: From<Error>> CarriesRefusal<ByFrom> for E {
    fn carry(error: Error) -> Self {
        error.into()
    }
}

#[diagnostic::do_not_recommend]
impl<E> CarriesRefusal<ByVariant> for Failure<E> {
    fn carry(error: Error) -> Self {
        Self::Breaker(error)
    }
}

#[inline]
pub fn carry<E: CarriesRefusal<How>, How>(cause: Failure<E>) -> E {
    match cause {
        Failure::Inner(error) => error,
        Failure::Breaker(error) => E::carry(error),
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
