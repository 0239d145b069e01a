//! Calls a fallback that the macro cannot see, in whichever form it has.
//!
//! Each trait has one impl for each form, told apart by a marker type that the compiler infers.

use std::future::Pending;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::panic::AssertUnwindSafe;
use std::pin::Pin;
use std::task::{Context, Poll};

use super::result::Shape;
use crate::error::Failure;

pub struct NoCause;
pub struct WithCause;

#[diagnostic::on_unimplemented(
    message = "a fallback's extra parameter must be the cause, `{Self}`, but it is `{Wanted}`",
    label = "this fallback has one parameter too many, or the wrong type of cause",
    note = "the cause comes after all other parameters: make the last one `{Self}`, or remove it"
)]
pub trait Cause<Form, Wanted> {
    fn convert(self) -> Wanted;
}

#[diagnostic::do_not_recommend]
impl<E> Cause<NoCause, ()> for Failure<E> {
    #[inline]
    fn convert(self) {}
}

#[diagnostic::do_not_recommend]
impl<E> Cause<WithCause, Self> for Failure<E> {
    #[inline]
    fn convert(self) -> Self {
        self
    }
}

/// A command whose error type is already `Failure<E>` need not have it wrapped twice.
#[diagnostic::do_not_recommend]
impl<E> Cause<WithCause, Failure<E>> for Failure<Failure<E>> {
    #[inline]
    fn convert(self) -> Failure<E> {
        match self {
            Self::Inner(failure) => failure,
            Self::Breaker(error) => Failure::Breaker(error),
        }
    }
}

/// Calls the closure of `fallback_to = |cause| ...`.
pub fn with_cause<E, Made>(cause: Failure<E>, make: impl FnOnce(Failure<E>) -> Made) -> Made {
    make(cause)
}

pub enum Reply<T, E, Later> {
    /// Kept apart from `Later` so that a result that is not `Send` is never held across an `await`.
    Now(Result<T, E>),
    Later(Later),
}

pub struct SyncResult;
pub struct SyncValue;
pub struct AsyncResult;
pub struct AsyncValue;

#[diagnostic::on_unimplemented(
    message = "a fallback must return `{T}` or `Result<{T}, {E}>`, as its command does",
    label = "this fallback returns `{Self}`",
    note = "change the fallback's return type to one of the two"
)]
pub trait Answer<Form, T, E> {
    type Later: Future<Output = Result<T, E>>;
    fn reply(self) -> Reply<T, E, Self::Later>;
}

#[diagnostic::do_not_recommend]
impl<T, E> Answer<SyncResult, T, E> for Result<T, E> {
    type Later = Pending<Self>;

    #[inline]
    fn reply(self) -> Reply<T, E, Self::Later> {
        Reply::Now(self)
    }
}

#[diagnostic::do_not_recommend]
impl<T, E> Answer<SyncValue, T, E> for T {
    type Later = Pending<Result<T, E>>;

    #[inline]
    fn reply(self) -> Reply<T, E, Self::Later> {
        Reply::Now(Ok(self))
    }
}

#[diagnostic::do_not_recommend]
impl<F: Future<Output = Result<T, E>>, T, E> Answer<AsyncResult, T, E> for F {
    type Later = F;

    #[inline]
    fn reply(self) -> Reply<T, E, F> {
        Reply::Later(self)
    }
}

#[diagnostic::do_not_recommend]
impl<F: Future<Output = T>, T, E> Answer<AsyncValue, T, E> for F {
    type Later = AlwaysOk<F, E>;

    #[inline]
    fn reply(self) -> Reply<T, E, Self::Later> {
        Reply::Later(AlwaysOk { future: self, error: PhantomData })
    }
}

pin_project_lite::pin_project! {
    pub struct AlwaysOk<F, E> {
        #[pin]
        future: F,
        error: PhantomData<fn() -> E>,
    }
}

impl<F: Future, E> Future for AlwaysOk<F, E> {
    type Output = Result<F::Output, E>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.project().future.poll(cx).map(Ok)
    }
}

#[inline]
pub fn reply<R, T, E, Form, A: Answer<Form, T, E>>(
    _: Shape<R, T, E>,
    answer: A,
) -> Reply<T, E, AssertUnwindSafe<A::Later>> {
    match answer.reply() {
        Reply::Now(result) => Reply::Now(result),
        Reply::Later(future) => Reply::Later(AssertUnwindSafe(future)),
    }
}

#[diagnostic::on_unimplemented(
    message = "the fallback of a plain `fn` must be a plain `fn` that returns `{T}` or `Result<{T}, {E}>`",
    label = "this fallback returns `{Self}`",
    note = "an async fallback needs an `async fn` as its command"
)]
pub trait PlainAnswer<Form, T, E> {
    fn result(self) -> Result<T, E>;
}

#[diagnostic::do_not_recommend]
impl<T, E> PlainAnswer<SyncResult, T, E> for Result<T, E> {
    #[inline]
    fn result(self) -> Self {
        self
    }
}

#[diagnostic::do_not_recommend]
impl<T, E> PlainAnswer<SyncValue, T, E> for T {
    #[inline]
    fn result(self) -> Result<T, E> {
        Ok(self)
    }
}

#[inline]
pub fn plain_reply<R, T, E, Form, A: PlainAnswer<Form, T, E>>(
    _: Shape<R, T, E>,
    answer: A,
) -> Result<T, E> {
    answer.result()
}

#[diagnostic::on_unimplemented(
    message = "a command on `{Self}` cannot give its fallback the receiver `{Wanted}`",
    label = "this fallback's first parameter is `{Wanted}`",
    note = "take the same receiver as the command, or `&self`"
)]
pub trait Receiver<'a, Form, Wanted>: Sized {
    fn lend(slot: &'a mut Option<Self>) -> Option<Wanted>;
}

pub struct Whole;
pub struct Borrowed;
pub struct Pointee;

#[diagnostic::do_not_recommend]
impl<S> Receiver<'_, Whole, S> for S {
    fn lend(slot: &mut Option<S>) -> Option<S> {
        slot.take()
    }
}

#[diagnostic::do_not_recommend]
impl<'a, S> Receiver<'a, Borrowed, &'a S> for S {
    fn lend(slot: &'a mut Option<S>) -> Option<&'a S> {
        slot.as_ref()
    }
}

#[diagnostic::do_not_recommend]
impl<'a, S> Receiver<'a, Borrowed, &'a mut S> for S {
    fn lend(slot: &'a mut Option<S>) -> Option<&'a mut S> {
        slot.as_mut()
    }
}

#[diagnostic::do_not_recommend]
impl<'a, S: Deref<Target = T>, T: ?Sized> Receiver<'a, Pointee, &'a T> for S {
    fn lend(slot: &'a mut Option<S>) -> Option<&'a T> {
        slot.as_deref()
    }
}

#[diagnostic::do_not_recommend]
impl<'a, S: DerefMut<Target = T>, T: ?Sized> Receiver<'a, Pointee, &'a mut T> for S {
    fn lend(slot: &'a mut Option<S>) -> Option<&'a mut T> {
        slot.as_deref_mut()
    }
}

/// Passes an owned receiver in the form that the fallback takes, as a method call would.
pub fn receiver<'a, S: Receiver<'a, Form, Wanted>, Form, Wanted>(
    slot: &'a mut Option<S>,
) -> Wanted {
    S::lend(slot).unwrap_or_else(|| unreachable!("the expansion fills the slot just before"))
}
