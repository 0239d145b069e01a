//! What `stream` requires.

use std::future::Pending;

use super::{AsyncResult, AsyncValue, Nothing, PinnedBox, Rival, SyncResult, SyncValue};
use crate::__private::{AlwaysOk, Opener, Reply, Stream, Type, never_taken};

#[diagnostic::on_unimplemented(
    message = "with `stream`, a function must return a `Stream` of `Result`s, bare or inside a `Result` with the same error type",
    label = "`{Self}` is no such type",
    note = "return `impl Stream<Item = Result<T, E>>`, or a `Result` of that and `E`"
)]
pub trait StreamOfResults<T, E, Permit, Form>: Sized {
    /// Both are unknown if this trait is not met, so that using them adds no second error.
    type Stream;
    type Error;
    fn opener(
        _: Type<Result<T, E>>,
        _: Type<Permit>,
        _: Type<Self>,
    ) -> Opener<Self, Self::Stream, E, Self::Error>;
}

pub struct Bare;
pub struct InResult;

/// As a bound it lets an impl be a candidate, and so keeps `Rival` out of the message.
pub trait Holds<T, E, Permit>: Sized {
    type Stream;
    fn open(self) -> Result<Self::Stream, E>;
}

impl<S: Stream<Item = Result<T, E>>, T, E> Holds<T, E, Bare> for S {
    type Stream = S;

    fn open(self) -> Result<S, E> {
        Ok(self)
    }
}

impl<S: Stream<Item = Result<T, E>>, T, E> Holds<T, E, InResult> for Result<S, E> {
    type Stream = S;

    fn open(self) -> Self {
        self
    }
}

#[diagnostic::do_not_recommend]
impl<R: Holds<T, E, Permit>, T, E, Permit> StreamOfResults<T, E, Permit, ()> for R {
    type Stream = R::Stream;
    type Error = E;

    fn opener(_: Type<Result<T, E>>, _: Type<Permit>, _: Type<R>) -> Opener<R, R::Stream, E, E> {
        (R::open, |error| error)
    }
}

#[diagnostic::do_not_recommend]
impl<R: Nothing, T, E, Permit> StreamOfResults<T, E, Permit, Rival> for R {
    type Stream = ();
    type Error = ();

    fn opener(_: Type<Result<T, E>>, _: Type<Permit>, _: Type<R>) -> Opener<R, (), E, ()> {
        never_taken()
    }
}

#[diagnostic::on_unimplemented(
    message = "a command wraps its stream in one of its own, so it cannot return `{Self}`",
    label = "no other stream has this type",
    note = "return `impl Stream`, or a `Pin<Box<dyn Stream>>` under any alias"
)]
pub trait BoxedStream<Form> {
    /// `Self`, but unknown if this trait is not met, so that using it adds no second error.
    type Checked;
    fn converter(_: Type<Self>) -> fn(Self::Checked) -> Self;
}

#[diagnostic::do_not_recommend]
impl<S: PinnedBox> BoxedStream<()> for S {
    type Checked = Self;

    fn converter(_: Type<Self>) -> fn(Self) -> Self {
        |stream| stream
    }
}

#[diagnostic::do_not_recommend]
impl<S: Nothing> BoxedStream<Rival> for S {
    type Checked = Self;

    fn converter(_: Type<Self>) -> fn(Self) -> Self {
        |stream| stream
    }
}

#[diagnostic::on_unimplemented(
    message = "the fallback of a `stream` must return a `Stream` of `Result<{T}, {E}>`, bare or inside a `Result`",
    label = "this fallback returns `{Self}`",
    note = "for fixed items, return `futures::stream::iter([Ok(...)])`"
)]
pub trait FallbackStream<T, E, Form> {
    type Stream;
    type Later: Future<Output = Result<Self::Stream, E>>;
    fn reply(_: Type<Result<T, E>>, answer: Self) -> Reply<Self::Stream, E, Self::Later>;
}

#[diagnostic::do_not_recommend]
impl<S: Stream<Item = Result<T, E>>, T, E> FallbackStream<T, E, SyncValue> for S {
    type Stream = S;
    type Later = Pending<Result<S, E>>;

    fn reply(_: Type<Result<T, E>>, answer: Self) -> Reply<S, E, Self::Later> {
        Reply::Now(Ok(answer))
    }
}

#[diagnostic::do_not_recommend]
impl<S: Stream<Item = Result<T, E>>, T, E> FallbackStream<T, E, SyncResult> for Result<S, E> {
    type Stream = S;
    type Later = Pending<Self>;

    fn reply(_: Type<Result<T, E>>, answer: Self) -> Reply<S, E, Self::Later> {
        Reply::Now(answer)
    }
}

#[diagnostic::do_not_recommend]
impl<F: Future<Output = S>, S: Stream<Item = Result<T, E>>, T, E> FallbackStream<T, E, AsyncValue>
    for F
{
    type Stream = S;
    type Later = AlwaysOk<F, E>;

    fn reply(_: Type<Result<T, E>>, answer: Self) -> Reply<S, E, Self::Later> {
        Reply::Later(AlwaysOk::new(answer))
    }
}

#[diagnostic::do_not_recommend]
impl<F: Future<Output = Result<S, E>>, S: Stream<Item = Result<T, E>>, T, E>
    FallbackStream<T, E, AsyncResult> for F
{
    type Stream = S;
    type Later = F;

    fn reply(_: Type<Result<T, E>>, answer: Self) -> Reply<S, E, Self::Later> {
        Reply::Later(answer)
    }
}
