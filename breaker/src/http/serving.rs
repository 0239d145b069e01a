//! What the layers of an HTTP server and of a gRPC server have in common.

use std::future::poll_fn;
use std::ops::RangeInclusive;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use http::request::Parts as RequestHead;

use crate::base::clock;
use crate::base::priority::Priority;
use crate::base::time::{Nanos, Time};
use crate::error::{Error, ErrorKind};
use crate::handle::Command;
use crate::limit::runtime::timed;
use crate::settings::MaxConcurrent;

/// Clients that were refused together come back apart. `Retry-After` has only whole seconds.
const RETRY_AFTER_MS: RangeInclusive<u64> = 1..=5000;

pub(super) type HeadRule<R> = Arc<dyn Fn(&RequestHead) -> R + Send + Sync>;

/// The user's rules for which requests matter.
#[derive(Clone, Default)]
pub(super) struct Ranking {
    pub(super) priority: Option<HeadRule<Priority>>,
    pub(super) skip: Option<HeadRule<bool>>,
}

impl Ranking {
    pub(super) fn skips(&self, head: &RequestHead) -> bool {
        self.skip.as_ref().is_some_and(|skip| skip(head))
    }

    pub(super) fn priority(&self, head: &RequestHead) -> Option<Priority> {
        self.priority.as_ref().map(|priority| priority(head))
    }
}

/// Whether a limit has refused the request, or its time has run out in a queue.
pub(super) fn was_shed(error: &Error, handler_has_started: bool) -> bool {
    error.kind() == ErrorKind::Full || error.kind() == ErrorKind::Timeout && !handler_has_started
}

/// For a request that was refused.
pub(super) fn retry_after() -> Duration {
    Duration::from_millis(fastrand::u64(RETRY_AFTER_MS))
}

pub(super) fn has_auto(command: &Command) -> bool {
    command.state.config().values.max_concurrent == MaxConcurrent::Auto
}

/// Runs a handler, and tells the runtime's queue of the command that it is `served_by` how much time it took.
pub(super) async fn handle<F: Future>(served_by: Option<&Command>, handler: F) -> F::Output {
    let Some(command) = served_by.filter(|command| has_auto(command)) else { return handler.await };
    let (mut handler, mut time) =
        (pin!(handler), HandlerTime { command, began: clock::now(), polled: 0 });
    poll_fn(|cx| timed(&mut time.polled, || handler.as_mut().poll(cx))).await
}

/// It reports when it is dropped, as a handler that times out is.
struct HandlerTime<'a> {
    command: &'a Command,
    began: Time,
    polled: Nanos,
}

impl Drop for HandlerTime<'_> {
    fn drop(&mut self) {
        let now = clock::now();
        self.command.state.config().limits.runtime_queue().end(
            self.polled,
            now.since(self.began),
            now,
        );
    }
}
