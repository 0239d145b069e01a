//! Notices a handler that waits for its client. Such time says nothing of the server's load.

use std::any::Any;
use std::future::poll_fn;
use std::mem;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll};

use axum_core::body::Body as AxumBody;
use http_body::{Body, Frame, SizeHint};

use crate::base::clock;
use crate::base::time::{MILLISECOND, Nanos};
use crate::base::timer::Timer;
use crate::context;

/// Even a body that came with its head is not there at the first poll.
const PROMPT: Nanos = 10 * MILLISECOND;

/// Whether the handler is waiting for more of the request's body. `None` if there is none.
pub(super) struct Upload(Option<Arc<AtomicBool>>);

impl Upload {
    /// Only axum's body can be wrapped without a change of its type. Any other is taken to be slow.
    pub(super) fn watch<B: Body + 'static>(body: &mut B) -> Self {
        if body.is_end_stream() {
            return Self(None);
        }
        let body = (body as &mut dyn Any).downcast_mut::<AxumBody>();
        let is_awaited = Arc::new(AtomicBool::new(body.is_none()));
        if let Some(body) = body {
            *body = AxumBody::new(Watched {
                inner: mem::take(body),
                is_awaited: Arc::clone(&is_awaited),
            });
        }
        Self(Some(is_awaited))
    }

    /// Runs `handler`, and tells its attempt if the client keeps it waiting.
    pub(super) async fn during<F: Future>(self, handler: F) -> F::Output {
        let Some(is_awaited) = self.0 else { return handler.await };
        let (mut handler, mut timer, mut slow_at) = (pin!(handler), Timer::default(), None);
        poll_fn(|cx| {
            let polled = handler.as_mut().poll(cx);
            if polled.is_pending() && is_awaited.load(Ordering::Relaxed) {
                let slow_at = *slow_at.get_or_insert_with(|| clock::now() + PROMPT);
                if clock::now() >= slow_at || timer.poll(slow_at, cx).is_ready() {
                    context::tell_attempts(|stats| stats.waits_for_client = true);
                }
            }
            polled
        })
        .await
    }
}

struct Watched {
    inner: AxumBody,
    is_awaited: Arc<AtomicBool>,
}

impl Body for Watched {
    type Data = <AxumBody as Body>::Data;
    type Error = crate::http::BoxError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Self::Data>, Self::Error>>> {
        let polled = Pin::new(&mut self.inner).poll_frame(cx);
        self.is_awaited.store(polled.is_pending(), Ordering::Relaxed);
        // axum wraps the error once more, and its extractors look only so deep for the cause.
        polled.map_err(axum_core::Error::into_inner)
    }

    fn is_end_stream(&self) -> bool {
        self.inner.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.inner.size_hint()
    }
}
