//! `stream`: the attempt runs up to the first item as any other does, and then goes on inside the stream.

use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

pub use futures_core::Stream;

use super::fallback::Reply;
use super::result::{Shape, Type};
use crate::call::{
    AttemptResult, Call, Classifier, HoldsOutcome, Step, StreamingAttempt, judge, judge_empty,
    judge_first,
};
use crate::error::Error;

/// Lends a command's rules to its parameter. Unlike the rules themselves, it can be kept.
pub type Rules<T, E> = fn(Shape<(), T, E>, &mut dyn FnMut(Classifier<'_, T, E>));
pub type Converter<T, E> = fn(Shape<(), T, E>, Error) -> E;

/// Takes the stream out of what a body returns, and puts an error into what the function returns.
pub type Opener<R, S, E, Error> = (fn(R) -> Result<S, E>, fn(E) -> Error);

type FallbackReply<S, F, T, E, Later> = Reply<Items<S, F, T, E>, E, Later>;
type Answer<S, F, T, E> = Result<Items<S, F, T, E>, E>;

/// A stream that has given its first item, or `None` if it had none.
pub type Begun<S, T, E> = Option<(Result<T, E>, Pin<Box<S>>)>;

pub fn rules<R, T, E>(
    _: Shape<R, T, E>,
    rules: Rules<T, E>,
    converter: Converter<T, E>,
) -> (Rules<T, E>, Converter<T, E>) {
    (rules, converter)
}

/// The shape of a function that returns `R`, which is or holds a stream of `Result<T, E>`.
pub fn stream_shape<R, T, E>(_: Type<R>, _: Type<Result<T, E>>) -> Shape<R, T, E> {
    Shape::NEW
}

pub fn opened_type<R, S, E>(_: fn(R) -> Result<S, E>) -> Type<S> {
    std::marker::PhantomData
}

/// The type of the stream in a `Result`.
pub fn stream_in<S, E>(_: Type<Result<S, E>>) -> Type<S> {
    std::marker::PhantomData
}

/// Runs a body up to the first item of its stream.
pub async fn begin_stream<R, S: Stream<Item = Result<T, E>>, T, E>(
    body: impl Future<Output = R>,
    open: fn(R) -> Result<S, E>,
) -> Result<Begun<S, T, E>, E> {
    let mut stream = Box::pin(open(body.await)?);
    Ok(poll_fn(|cx| stream.as_mut().poll_next(cx)).await.map(|first| (first, stream)))
}

pub fn judge_stream<S, F, T, E>(
    call: &mut Call<'_>,
    ended: AttemptResult<Result<Begun<S, T, E>, E>>,
    (rules, converter): (Rules<T, E>, Converter<T, E>),
    last: &mut dyn HoldsOutcome<T, E>,
) -> Step<Items<S, F, T, E>, E> {
    let mut streaming = None;
    let (step, stream) = match ended.returned() {
        Some(Ok(None)) => {
            judge_empty(call);
            return Step::Done(Ok(Items::only(None)));
        }
        Some(Ok(Some((first, stream)))) => (
            with(rules, |rules| judge_first(call, first, &rules, last, true, &mut streaming)),
            Some(stream),
        ),
        other => {
            let result = other.and_then(Result::err).map(Err).into();
            (with(rules, |rules| judge(call, result, rules, last)), None)
        }
    };
    match (step, stream.zip(streaming)) {
        (Step::Done(first), Some((stream, streaming))) => Step::Done(Ok(Items {
            first: Some(first),
            later: Later::Own { stream, streaming, rules, converter },
        })),
        (Step::Done(result), None) => Step::Done(result.map(|only| Items::only(Some(Ok(only))))),
        (Step::Failed(cause), _) => Step::Failed(cause),
        (Step::Retry, _) => Step::Retry,
    }
}

fn with<T, E, R>(rules: Rules<T, E>, judge: impl FnOnce(Classifier<'_, T, E>) -> R) -> R {
    let (mut judge, mut judged) = (Some(judge), None);
    rules(Shape::NEW, &mut |classifier| judged = judge.take().map(|judge| judge(classifier)));
    judged.unwrap_or_else(|| unreachable!("the rules are lent exactly once"))
}

/// What the caller gets: the items of the body's stream `S`, or of the fallback's `F`.
pub struct Items<S, F, T, E> {
    first: Option<Result<T, E>>,
    later: Later<S, F, T, E>,
}

enum Later<S, F, T, E> {
    Own {
        stream: Pin<Box<S>>,
        streaming: StreamingAttempt,
        rules: Rules<T, E>,
        converter: Converter<T, E>,
    },
    Fallback(Pin<Box<F>>),
    Nothing,
}

// Both streams are boxed, and an item is never pinned.
impl<S, F, T, E> Unpin for Items<S, F, T, E> {}

impl<S, F, T, E> Items<S, F, T, E> {
    fn only(first: Option<Result<T, E>>) -> Self {
        Self { first, later: Later::Nothing }
    }

    fn of_fallback(stream: F) -> Self {
        Self { first: None, later: Later::Fallback(Box::pin(stream)) }
    }

    /// For a function whose return type has no other place for an error.
    pub fn or_error(result: Result<Self, E>) -> Self {
        result.unwrap_or_else(|error| Self::only(Some(Err(error))))
    }
}

impl<S, F, T, E> Stream for Items<S, F, T, E>
where
    S: Stream<Item = Result<T, E>>,
    F: Stream<Item = Result<T, E>>,
{
    type Item = Result<T, E>;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let this = self.get_mut();
        if let Some(first) = this.first.take() {
            return Poll::Ready(Some(first));
        }
        let (item, is_over) = match &mut this.later {
            Later::Nothing => (None, true),
            Later::Fallback(stream) => (ready!(stream.as_mut().poll_next(cx)), false),
            Later::Own { stream, streaming, rules, converter } => {
                let ended = ready!(streaming.poll_next(cx, |cx| stream.as_mut().poll_next(cx)));
                let item = ended.map(|ended| with(*rules, |rules| streaming.judge(ended, rules)));
                let carry =
                    |cause| super::result::carry(cause, |error| converter(Shape::NEW, error));
                (item.map(|item| item.map_err(carry)), streaming.is_over())
            }
        };
        if is_over || item.is_none() {
            this.later = Later::Nothing;
        }
        Poll::Ready(item)
    }
}

/// Stands for the fallback's stream where there is no fallback.
pub struct NoStream<T, E>(Type<(T, E)>);

impl<T, E> Stream for NoStream<T, E> {
    type Item = Result<T, E>;

    fn poll_next(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        Poll::Ready(None)
    }
}

pub fn without_fallback<S, T, E>(
    result: Answer<S, NoStream<T, E>, T, E>,
) -> Answer<S, NoStream<T, E>, T, E> {
    result
}

/// Turns what a fallback gives into what the caller gets.
pub fn fallback_items<S, F, T, E, Later: Future<Output = Result<F, E>>>(
    reply: Reply<F, E, Later>,
) -> FallbackReply<S, F, T, E, impl Future<Output = Answer<S, F, T, E>>> {
    match reply {
        Reply::Now(result) => Reply::Now(result.map(Items::of_fallback)),
        Reply::Later(later) => Reply::Later(async { later.await.map(Items::of_fallback) }),
    }
}

/// The stream of a plain `fn`, whose call begins when the stream is first polled.
pub struct Lazy<Call, Items> {
    call: Option<Pin<Box<Call>>>,
    items: Option<Items>,
}

impl<Call, Items> Lazy<Call, Items> {
    pub fn new(call: Call) -> Self {
        Self { call: Some(Box::pin(call)), items: None }
    }
}

impl<Call: Future<Output = Items>, Items: Stream + Unpin> Stream for Lazy<Call, Items> {
    type Item = Items::Item;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let this = self.get_mut();
        if let Some(call) = &mut this.call {
            (this.items, this.call) = (Some(ready!(call.as_mut().poll(cx))), None);
        }
        this.items.as_mut().map_or(Poll::Ready(None), |items| Pin::new(items).poll_next(cx))
    }
}
