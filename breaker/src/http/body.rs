//! A response's body, whose reading is the rest of the attempt.

use std::convert::Infallible;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::{fmt, io};

use http::HeaderMap;
use http_body::{Body, Frame, SizeHint};

use super::reading::Reading;
use super::{BoxError, blame};
use crate::call::{Classifier, Outcome};
use crate::error::{Error, Failure, search};

/// How a protocol uses trailers.
#[derive(Clone)]
pub(super) struct Trailers {
    pub(super) classify: Arc<dyn Fn(&HeaderMap) -> Outcome + Send + Sync>,
    /// Whether a body that ends without them has failed.
    pub(super) are_required: bool,
    /// Tells the reader of a timeout.
    pub(super) of_error: fn(&Error) -> HeaderMap,
}

/// The body of a response from `ClientLayer` or `GrpcLayer`.
///
/// The call holds its place until this ends or is dropped. The timeout bounds each wait for more of it, and a
/// body that breaks off is a failure.
#[cfg_attr(not(feature = "tower"), expect(unreachable_pub, reason = "only the layers show it"))]
pub struct ResponseBody<B> {
    /// `None` once the attempt has failed, and for a refusal.
    inner: Option<Pin<Box<B>>>,
    reading: Reading,
    trailers: Option<Trailers>,
    /// Why it has ended early. Every later poll fails too, so that no reader takes it for whole.
    broken: Option<Broken>,
}

enum Broken {
    ByUs(Error),
    ByItself,
}

impl<B> ResponseBody<B> {
    pub(super) fn new(inner: B, reading: Reading, trailers: Option<Trailers>) -> Self {
        Self { inner: Some(Box::pin(inner)), reading, trailers, broken: None }
    }

    /// Ends the attempt, which has failed if the protocol needs trailers.
    fn end_without_trailers(&mut self) {
        let reading = std::mem::replace(&mut self.reading, Reading::Unlimited);
        if let Reading::Attempt(mut streaming) = reading
            && self.trailers.as_ref().is_some_and(|it| it.are_required)
        {
            let cut = |_: &Result<(), Infallible>| {
                Outcome::failed().because("the stream ended with no status")
            };
            let _ = streaming.judge(Some(Ok(())).into(), Classifier::only(&cut, |_, _| {}));
        }
    }

    /// Ends the body with an error of ours, in the protocol's way.
    fn stop<Data>(&mut self, error: Error) -> Result<Frame<Data>, BoxError> {
        (self.reading, self.inner) = (Reading::Unlimited, None);
        match &self.trailers {
            Some(rules) => Ok(Frame::trailers((rules.of_error)(&error))),
            // As an `io::Error`, it is a timeout to reqwest too.
            None => {
                self.broken = Some(Broken::ByUs(error.clone()));
                Err(io::Error::from(error).into())
            }
        }
    }
}

impl<B> Default for ResponseBody<B> {
    /// An empty body.
    fn default() -> Self {
        Self { inner: None, reading: Reading::Unlimited, trailers: None, broken: None }
    }
}

impl<B: Body<Error: Into<BoxError>>> ResponseBody<B> {
    fn poll_inner(
        &mut self,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<B::Data>, BoxError>>> {
        let Some(inner) = &mut self.inner else { return Poll::Ready(None) };
        let mut next = |cx: &mut Context<'_>| inner.as_mut().poll_frame(cx).map_err(Into::into);
        let streaming = match &mut self.reading {
            Reading::Attempt(streaming) => streaming,
            Reading::Timed(limit) => {
                return limit
                    .poll(cx, next)
                    .map(|next| next.unwrap_or_else(|error| Some(self.stop(error))));
            }
            Reading::Unlimited => return next(cx),
        };
        let Some(ended) = ready!(streaming.poll_next(cx, next)) else {
            self.end_without_trailers();
            return Poll::Ready(None);
        };
        let classify = |frame: &Result<Frame<B::Data>, BoxError>| match frame {
            Ok(frame) => frame
                .trailers_ref()
                .zip(self.trailers.as_ref())
                .map_or(Outcome::healthy(), |(sent, rules)| (rules.classify)(sent)),
            Err(error) => blame::error(&**error),
        };
        let upload = streaming.upload();
        let classify = |frame: &Result<_, _>| match &upload {
            Some(upload) => blame::with_upload(classify(frame), upload, frame.is_err()),
            None => classify(frame),
        };
        let judged = streaming.judge(
            ended,
            Classifier::only(&classify, |error, each| search::visit_sources(&**error, each)),
        );
        // A reader need not poll again after the last frame.
        if streaming.is_over() {
            (self.reading, self.inner) = (Reading::Unlimited, None);
        } else if judged.as_ref().is_ok_and(Frame::is_trailers) {
            self.reading = Reading::Unlimited;
        } else if inner.is_end_stream() {
            self.end_without_trailers();
        }
        Poll::Ready(Some(match judged {
            Ok(frame) => Ok(frame),
            Err(Failure::Inner(error)) => Err(error),
            Err(Failure::Breaker(error)) => self.stop(error),
        }))
    }
}

impl<B: Body<Error: Into<BoxError>>> Body for ResponseBody<B> {
    type Data = B::Data;
    type Error = BoxError;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<B::Data>, BoxError>>> {
        let this = self.get_mut();
        let next = match &this.broken {
            Some(Broken::ByUs(error)) => Some(Err(io::Error::from(error.clone()).into())),
            Some(Broken::ByItself) => Some(Err(io::Error::other("the body has broken off").into())),
            None => ready!(this.poll_inner(cx)),
        };
        if let Some(Err(_)) = next {
            this.broken.get_or_insert(Broken::ByItself);
        }
        Poll::Ready(next)
    }

    fn is_end_stream(&self) -> bool {
        self.broken.is_none() && self.inner.as_ref().is_none_or(Body::is_end_stream)
    }

    fn size_hint(&self) -> SizeHint {
        match &self.inner {
            _ if self.broken.is_some() => SizeHint::new(),
            Some(inner) => inner.size_hint(),
            None => SizeHint::with_exact(0),
        }
    }
}

impl<B> fmt::Debug for ResponseBody<B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ResponseBody").finish_non_exhaustive()
    }
}
