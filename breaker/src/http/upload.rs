//! Watches a request's body, since the time that its source takes says nothing of the backend.

use std::any::Any;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll};

use http_body::{Body, Frame, SizeHint};

use crate::base::clock;
use crate::base::timer::Timer;
use crate::call::{PROMPT, Upload, UploadState};

/// No progress shows inside one piece, and one of this size can take most of a timeout on a slow link.
const LARGE: usize = 256 * 1024;

/// Only some bodies can be wrapped without a change of their type. Gives whether this is one.
pub(super) fn watch(body: &mut dyn Any, upload: &Arc<Upload>) -> bool {
    let mut is_watched = false;
    #[cfg(feature = "reqwest")]
    {
        // One that is in memory must stay so: redirects and other middleware need its bytes.
        is_watched |=
            wrap(body, upload, |body: Watched<reqwest::Body>| match body.inner.as_bytes() {
                Some(bytes) => {
                    upload.set(in_one_piece(bytes.len()));
                    body.inner
                }
                None => reqwest::Body::wrap(body),
            });
    }
    #[cfg(feature = "tower")]
    {
        use http_body_util::BodyExt;

        use super::BoxError;
        let full = body.downcast_ref().map(http_body_util::Full::<bytes::Bytes>::size_hint);
        if let Some(size) = full.or_else(|| body.downcast_ref().map(String::size_hint)) {
            upload.set(in_one_piece(size.lower().try_into().unwrap_or(usize::MAX)));
        }
        // axum wraps an error once more, and its extractors look only so deep for the cause.
        let axum = |body: Watched<axum_core::body::Body>| {
            axum_core::body::Body::new(body.map_err(axum_core::Error::into_inner))
        };
        is_watched |= wrap(body, upload, axum)
            || wrap_boxed::<BoxError>(body, upload)
            || wrap_boxed::<std::io::Error>(body, upload)
            || wrap_boxed::<std::convert::Infallible>(body, upload);
    }
    #[cfg(feature = "tonic")]
    {
        is_watched |= wrap(body, upload, tonic::body::Body::new);
    }
    is_watched
}

fn in_one_piece(size: usize) -> UploadState {
    if size < LARGE { UploadState::Ended } else { UploadState::Unknown }
}

fn wrap<B: Body + Default + 'static>(
    body: &mut dyn Any,
    upload: &Arc<Upload>,
    rewrap: impl FnOnce(Watched<B>) -> B,
) -> bool {
    let Some(body) = body.downcast_mut::<B>() else { return false };
    if !body.is_end_stream() {
        upload.set(UploadState::Unread);
        *body = rewrap(Watched { inner: std::mem::take(body), upload: Arc::clone(upload) });
    }
    true
}

#[cfg(feature = "tower")]
fn wrap_boxed<E: 'static>(body: &mut dyn Any, upload: &Arc<Upload>) -> bool {
    use http_body_util::combinators::{BoxBody, UnsyncBoxBody};
    wrap(body, upload, BoxBody::<bytes::Bytes, E>::new)
        || wrap(body, upload, UnsyncBoxBody::<bytes::Bytes, E>::new)
}

/// Runs an attempt's `body`, and wakes its call now and then to see whether the upload is slow.
pub(super) async fn during<F: Future>(upload: &Upload, body: F) -> F::Output {
    let (mut body, mut timer, began, mut look_after) =
        (pin!(body), Timer::default(), clock::now(), PROMPT);
    poll_fn(|cx| {
        let polled = body.as_mut().poll(cx);
        while polled.is_pending()
            && upload.is_under_way()
            && timer.poll(began + look_after, cx).is_ready()
        {
            look_after = look_after.saturating_mul(2);
        }
        polled
    })
    .await
}

/// Also gives whether `handler` has ended in the poll in which it read a part of the upload, but not the end.
pub(super) async fn with_last_read<F: Future>(upload: &Upload, handler: F) -> (F::Output, bool) {
    let mut handler = pin!(handler);
    poll_fn(|cx| {
        let before = upload.reads();
        let polled = handler.as_mut().poll(cx);
        polled.map(|output| (output, upload.reads() != before && upload.is(UploadState::Begun)))
    })
    .await
}

struct Watched<B> {
    inner: B,
    upload: Arc<Upload>,
}

impl<B: Body<Data: AsRef<[u8]>> + Unpin> Body for Watched<B> {
    type Data = B::Data;
    type Error = B::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<B::Data>, B::Error>>> {
        let polled = Pin::new(&mut self.inner).poll_frame(cx);
        self.upload.set(match &polled {
            Poll::Pending => UploadState::Awaited,
            Poll::Ready(Some(Ok(frame)))
                if frame.data_ref().is_some_and(|data| data.as_ref().len() >= LARGE) =>
            {
                UploadState::Unknown
            }
            Poll::Ready(Some(Ok(frame))) if frame.is_data() => UploadState::Begun,
            Poll::Ready(Some(Err(_))) => UploadState::Broken,
            Poll::Ready(_) => UploadState::Ended,
        });
        let now = clock::now();
        self.upload.asked(now);
        if polled.is_ready() {
            self.upload.progress(now);
        }
        polled
    }

    fn is_end_stream(&self) -> bool {
        self.inner.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.inner.size_hint()
    }
}
