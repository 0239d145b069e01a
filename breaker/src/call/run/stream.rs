//! An attempt that goes on after its first answer: a stream's later items, or a response's body.

use std::mem;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use super::inline::poll_attempt;
use super::judge::{judge, outcome, step};
use crate::base::timer::Timer;
use crate::call::Upload;
use crate::call::lifecycle::Call;
use crate::call::result::attempt_result::AttemptResult;
use crate::call::result::classifier::Classifier;
use crate::call::result::last_outcome::{HoldsOutcome, Step};
use crate::call::result::outcome::Health;
use crate::error::Failure;

/// It keeps its permits to its end. Each wait has the whole timeout, and nothing is retried.
pub(crate) struct StreamingAttempt {
    call: Box<Call<'static>>,
    timer: Timer,
    is_waiting: bool,
}

/// As `judge`, but after a healthy value that `has_more`, the attempt goes on in `streaming`.
pub(crate) fn judge_head<T, E>(
    call: &mut Call<'_>,
    result: AttemptResult<Result<T, E>>,
    classifier: Classifier<'_, T, E>,
    last: &mut dyn HoldsOutcome<T, E>,
    has_more: fn(&T) -> bool,
    streaming: &mut Option<StreamingAttempt>,
) -> Step<T, E> {
    match result.returned() {
        Some(Ok(value)) if call.is_enabled() && has_more(&value) => {
            judge_first(call, Ok(value), &classifier, last, false, streaming)
        }
        returned => judge(call, returned.into(), classifier, last),
    }
}

/// Judges the first of several items. With `passes_ignored`, an ignored one ends nothing.
pub(crate) fn judge_first<T, E>(
    call: &mut Call<'_>,
    item: Result<T, E>,
    classifier: &Classifier<'_, T, E>,
    last: &mut dyn HoldsOutcome<T, E>,
    passes_ignored: bool,
    streaming: &mut Option<StreamingAttempt>,
) -> Step<T, E> {
    if call.is_enabled() {
        call.note_timeout_rule(|| classifier.timeout_rule());
        let outcome = outcome(call, classifier, &item);
        let passes = outcome.is_healthy() || passes_ignored && outcome.health == Health::Ignored;
        if !passes || outcome.retry {
            return step(call, Some((item, outcome)), classifier, last);
        }
        call.heed_quota(outcome);
        call.record_first_item(outcome.is_healthy());
    }
    *streaming = Some(StreamingAttempt::take_over(call));
    Step::Done(item)
}

/// For a stream that has ended with no item.
pub(crate) fn judge_empty(call: &mut Call<'_>) {
    if call.is_enabled() {
        call.succeed();
    }
}

impl StreamingAttempt {
    fn take_over(call: &mut Call<'_>) -> Self {
        Self { call: Box::new(call.detach()), timer: Timer::default(), is_waiting: false }
    }

    /// Waits for what `next` gives, which is `None` at the stream's end. The time runs from the first poll,
    /// so the reader's pauses are not in it.
    pub(crate) fn poll_next<R>(
        &mut self,
        cx: &mut Context<'_>,
        mut next: impl FnMut(&mut Context<'_>) -> Poll<Option<R>>,
    ) -> Poll<Option<AttemptResult<R>>> {
        if !mem::replace(&mut self.is_waiting, true) && self.call.is_enabled() {
            self.call.restart_attempt();
        }
        let mut polled = Some(None);
        let next = &mut |cx: &mut Context<'_>| next(cx).map(|item| polled = item.map(Some));
        ready!(poll_attempt(&mut self.call, &mut (), &mut self.timer, next, cx));
        self.is_waiting = false;
        self.call.pause_watch();
        Poll::Ready(polled.map(AttemptResult::from))
    }

    /// Judges a later item. A failure ends the attempt.
    pub(crate) fn judge<T, E>(
        &mut self,
        result: AttemptResult<Result<T, E>>,
        classifier: Classifier<'_, T, E>,
    ) -> Result<T, Failure<E>> {
        let judged = match result.returned() {
            Some(item) if !self.call.is_enabled() => return item.map_err(Failure::Inner),
            Some(item) => match outcome(&self.call, &classifier, &item) {
                outcome if outcome.is_failed() => Some((item, outcome)),
                outcome => {
                    self.call.heed_quota(outcome);
                    return item.map_err(Failure::Inner);
                }
            },
            None => None,
        };
        match step(&mut self.call, judged, &classifier, &mut ()) {
            Step::Done(item) => item.map_err(Failure::Inner),
            Step::Failed(cause) => Err(cause),
            Step::Retry => unreachable!("a streaming attempt has no retry and no hedge"),
        }
    }

    pub(crate) fn upload(&self) -> Option<Arc<Upload>> {
        self.call.upload()
    }

    pub(crate) fn is_over(&self) -> bool {
        self.call.is_enabled() && self.call.has_ended()
    }
}

impl Drop for StreamingAttempt {
    /// Unless the reader gave up on a wait, the backend has given all that was asked of it.
    fn drop(&mut self) {
        if !self.call.has_ended() && !self.is_waiting {
            self.call.succeed();
        }
    }
}
