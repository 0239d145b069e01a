//! What a fallback is given, and what it gives back.

use std::marker::PhantomData;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use super::query::{LastChoice, SecondChoice, TypeQuery};
use super::result::{Shape, Type};
use crate::error::Failure;

/// Calls the closure of `fallback_to = |cause| ...`.
pub fn with_cause<E, Made>(cause: Failure<E>, make: impl FnOnce(Failure<E>) -> Made) -> Made {
    make(cause)
}

impl<E> TypeQuery<Failure<E>> {
    /// The type of a closure's last parameter, if it spells out none.
    pub fn breaker_cause(&self) -> Type<Failure<E>> {
        PhantomData
    }
}

impl<E> LastChoice<E> {
    pub fn breaker_cause(&self) -> Type<Failure<E>> {
        PhantomData
    }
}

/// Shows a hook the cause, in the type that a fallback would get.
pub type ShowCause<E, Cause> = fn(&Failure<E>, &dyn Fn(&Cause));

impl<E> TypeQuery<Failure<E>> {
    pub fn breaker_show_cause(&self) -> ShowCause<Failure<E>, Failure<E>> {
        |cause, hook| match cause {
            Failure::Inner(cause) => hook(cause),
            Failure::Breaker(error) => hook(&Failure::Breaker(error.clone())),
        }
    }
}

impl<E> LastChoice<E> {
    pub fn breaker_show_cause(&self) -> ShowCause<E, Failure<E>> {
        |cause, hook| hook(cause)
    }
}

/// Gives the parameters of a closure their types.
pub fn taking_cause<Cause, F: Fn(&Cause, Duration) -> R, R>(_: Type<Cause>, closure: F) -> F {
    closure
}

pub enum Reply<T, E, Later> {
    /// Kept apart from `Later` so that a result that is not `Send` is never held across an `await`.
    Now(Result<T, E>),
    Later(Later),
}

pin_project_lite::pin_project! {
    pub struct AlwaysOk<F, E> {
        #[pin]
        future: F,
        error: Type<E>,
    }
}

impl<F, E> AlwaysOk<F, E> {
    pub(crate) fn new(future: F) -> Self {
        Self { future, error: PhantomData }
    }
}

impl<F: Future, E> Future for AlwaysOk<F, E> {
    type Output = Result<F::Output, E>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.project().future.poll(cx).map(Ok)
    }
}

#[inline]
pub fn query_answer<R, T, E, A>(_: Shape<R, T, E>, _: &A) -> TypeQuery<(A, T)> {
    TypeQuery::NEW
}

// A fallback that is generic in its result could give a value, a `Result` or a future of either.
// Finding one of these methods settles that it gives the value.
impl<T> TypeQuery<(T, T)> {
    #[inline]
    pub fn breaker_infer(&self) {}
}

impl<F: Future<Output = T>, T> SecondChoice<(F, T)> {
    #[inline]
    pub fn breaker_infer(&self) {}
}

impl<V> LastChoice<V> {
    #[inline]
    pub fn breaker_infer(&self) {}
}
