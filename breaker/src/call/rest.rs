//! An attempt that goes on after its first answer: a stream's later items, or a response's body.

use std::borrow::Cow;
use std::future::poll_fn;
use std::mem;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use arc_swap::Guard;

use super::classifier::Classifier;
use super::earlier::{HoldsOutcome, Step};
use super::outcome::Health;
use super::{AttemptResult, AttemptState, Call, Ending, Stage};
use crate::base::clock;
use crate::base::lane::Lane;
use crate::base::timer::Timer;
use crate::circuit::{Ticket, Verdict};
use crate::context::SharedInnerStats;
use crate::error::Failure;
use crate::metrics::Counter;
use crate::settings::Features;

/// It keeps its places to its end. Each wait has the whole timeout, and nothing is retried.
pub(crate) struct StreamingAttempt {
    call: Box<Call<'static>>,
    timer: Timer,
    is_waiting: bool,
}

impl Call<'_> {
    /// As `judge`, but after a healthy value that `has_more`, the attempt goes on in `rest`.
    pub(crate) fn judge_head<T, E>(
        &mut self,
        ended: AttemptResult<Result<T, E>>,
        classifier: Classifier<'_, T, E>,
        earlier: &mut dyn HoldsOutcome<T, E>,
        has_more: fn(&T) -> bool,
        rest: &mut Option<StreamingAttempt>,
    ) -> Step<T, E> {
        match ended.0 {
            Ending::Returned(Ok(value)) if self.is_enabled() && has_more(&value) => {
                self.judge_first(Ok(value), &classifier, earlier, false, rest)
            }
            ending => self.judge(AttemptResult(ending), classifier, earlier),
        }
    }

    /// Judges the first of several items. With `passes_ignored`, an ignored one ends nothing.
    pub(crate) fn judge_first<T, E>(
        &mut self,
        item: Result<T, E>,
        classifier: &Classifier<'_, T, E>,
        earlier: &mut dyn HoldsOutcome<T, E>,
        passes_ignored: bool,
        rest: &mut Option<StreamingAttempt>,
    ) -> Step<T, E> {
        if self.is_enabled() {
            let outcome = classifier.outcome(&item);
            let passes = outcome.health == Health::Healthy
                || passes_ignored && outcome.health == Health::Ignored;
            if !passes || outcome.retry {
                return self.judge_result(item, outcome, classifier, earlier);
            }
            self.hold_back_if_asked(outcome);
            self.note_first_item(outcome.health == Health::Healthy);
        }
        *rest = Some(StreamingAttempt {
            call: Box::new(self.detach()),
            timer: Timer::default(),
            is_waiting: false,
        });
        Step::Done(item)
    }

    /// For a stream that has ended with no item.
    pub(crate) fn end_empty(&mut self) {
        if self.is_enabled() {
            self.succeed();
        }
    }

    fn note_first_item(&mut self, is_healthy: bool) {
        if self.has(Features::HEDGE) {
            self.end_race();
        }
        self.now = clock::now();
        let took = self.now.since(self.attempt.started);
        self.attempt.first_item_after = Some(took);
        // A stream may last for hours, and would keep the circuit half-open.
        if let Some(probe @ Ticket::Probe { .. }) = self.attempt.ticket {
            if self.has_auto() && is_healthy {
                self.tell_auto_of_end(Counter::Success, Verdict::Success, took);
            }
            let verdict = if is_healthy { Verdict::Success } else { Verdict::Nothing };
            self.tell_circuit(probe, verdict, took, Lane::current());
            self.publish_transitions();
            self.attempt.ticket = self.circuit().ticket_if_closed();
        }
    }

    /// Moves all that the call holds into one that borrows nothing, and leaves this one with nothing to do.
    fn detach(&mut self) -> Call<'static> {
        self.prepare_to_wait();
        let over = Features::RETRY
            .with(Features::HEDGE)
            .with(Features::FALLBACK)
            .with(Features::TOTAL_TIMEOUT);
        self.hedging = None;
        Call {
            command: Cow::Owned(Arc::clone(&self.command)),
            config: Guard::from_inner(Arc::clone(&self.config)),
            features: self.features.without(over),
            key: self.key.take(),
            key_limit: self.key_limit.take(),
            record: self.record.take(),
            stage: mem::replace(&mut self.stage, Stage::Disabled),
            result_failed: false,
            began: self.began,
            now: self.now,
            attempt: mem::replace(&mut self.attempt, AttemptState::new(1, self.now)),
            hedging: None,
            stateful: None,
        }
    }
}

impl StreamingAttempt {
    /// Waits for what `next` gives. The time runs from the first poll, so the reader's pauses are not in it.
    pub(crate) fn poll_next<R>(
        &mut self,
        cx: &mut Context<'_>,
        next: impl FnMut(&mut Context<'_>) -> Poll<R>,
    ) -> Poll<AttemptResult<R>> {
        let call = &mut *self.call;
        if !mem::replace(&mut self.is_waiting, true) && call.is_enabled() {
            let now = clock::now();
            (call.now, call.began, call.attempt.started) = (now, now, now);
            call.attempt.notes = SharedInnerStats::default();
            // It is never too late for a wait that has only just begun.
            let _ = call.set_deadline();
        }
        let ended = ready!(call.poll_with(&mut self.timer, pin!(poll_fn(next)), cx));
        self.is_waiting = false;
        Poll::Ready(ended)
    }

    /// Judges a later item. A failure ends the attempt.
    pub(crate) fn judge<T, E>(
        &mut self,
        ended: AttemptResult<Result<T, E>>,
        classifier: Classifier<'_, T, E>,
    ) -> Result<T, Failure<E>> {
        let step = match ended.0 {
            Ending::Returned(item) if !self.call.is_enabled() => Step::Done(item),
            Ending::Returned(item) => match classifier.outcome(&item) {
                outcome if outcome.health != Health::Failed => {
                    self.call.hold_back_if_asked(outcome);
                    Step::Done(item)
                }
                outcome => self.call.judge_result(item, outcome, &classifier, &mut ()),
            },
            ending => self.call.judge(AttemptResult(ending), classifier, &mut ()),
        };
        match step {
            Step::Done(item) => item.map_err(Failure::Inner),
            Step::Failed(cause) => Err(cause),
            Step::Retry => unreachable!("the rest of an attempt has no retry and no hedge"),
        }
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
