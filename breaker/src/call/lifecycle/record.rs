//! An attempt's way out: how it is counted, and which circuit is charged with it.

use std::mem;

use super::{Attempt, Call, Stage};
use crate::base::lane::Lane;
use crate::base::time::{FOREVER, Nanos};
use crate::call::explain::{self, Explain};
use crate::call::policy::deadline::Blame;
use crate::call::policy::permits::{AttemptEnd, Permits};
use crate::call::policy::upload::UploadState;
use crate::call::policy::{channel, hedge, inner_calls};
use crate::call::result::call_end::Stopped;
use crate::circuit::Verdict;
use crate::error::{Error, ErrorKind, Reason, Timeout};
use crate::events::EventKind;
use crate::metrics::Counter;
use crate::settings::Features;

impl Attempt {
    /// Its permits, and what they are to learn of its end.
    #[inline(always)]
    fn end(
        &mut self,
        counter: Counter,
        verdict: Verdict,
        took: Nanos,
    ) -> (&mut Permits, AttemptEnd<'_>) {
        let (has_waited, started) = (self.has_waited(), self.started);
        let Self { permits, deadline, inner, .. } = self;
        (permits, AttemptEnd { counter, verdict, started, took, has_waited, deadline, inner })
    }
}

impl Call<'_> {
    /// Ends the attempt: counts it, tells the circuit and releases its permits.
    #[inline(never)]
    pub(super) fn record_attempt(&mut self, counter: Counter, verdict: Verdict) {
        self.record_counting([counter], verdict);
    }

    /// The first counter is the attempt's own. Where they are constants, most of the checks fold away.
    #[inline(always)]
    fn record_counting<const N: usize>(&mut self, counters: [Counter; N], verdict: Verdict) {
        let (counter, lane, ran) = (counters[0], Lane::current(), self.is_running());
        let Self { execution, stage, attempt, hedge, .. } = self;
        if ran || attempt.has_waited() {
            execution.read_clock();
        }
        *stage = if verdict == Verdict::Success { Stage::Succeeded } else { Stage::Failed };
        let (mut took, now) = (0, execution.now());
        if ran {
            took = match attempt.first_item_after {
                FOREVER => now.since(attempt.started),
                first => first,
            };
            let (permits, end) = attempt.end(counter, verdict, took);
            execution.config().meter.end(lane, now, end.duration());
            permits.body_ends(execution, end);
            if execution.has(Features::HEDGE) && verdict != Verdict::Dropped {
                hedge::record_duration(execution, took);
            }
            if counter == Counter::Success {
                execution.circuit().answer_times().succeeded_in(took, now);
            }
        }
        execution.count_all(lane, counters);
        if verdict == Verdict::Failure {
            attempt.permits.prepare_circuit(execution);
        }
        let verdict = match execution.has(Features::CHANNEL) {
            true => channel::record(execution, verdict, took, &attempt.inner, false),
            false => verdict,
        };
        attempt.circuit.record(execution, verdict, took, &attempt.inner, lane);
        if attempt.takes_turns {
            attempt.recovery.release();
            attempt.reservation.release(execution);
            // A watch takes an attempt and its hedge for one.
            if verdict != Verdict::Lost && !hedge.has_other() {
                execution.watch(|watch, execution| {
                    watch.end_attempt(execution, counter, verdict, &attempt.inner)
                });
            }
        }
        attempt.permits.release(execution);
        attempt.span.close(counter);
    }

    /// Ends the call with a healthy answer.
    #[inline(never)]
    pub(in crate::call) fn succeed(&mut self) {
        self.end_race();
        self.record_success([Counter::Success, Counter::AnsweredCall]);
    }

    #[inline(always)]
    pub(super) fn record_success<const N: usize>(&mut self, counters: [Counter; N]) {
        self.record_counting(counters, Verdict::Success);
        self.execution.publish_transitions();
        self.redelivery.forget(&self.execution);
    }

    /// A stream's first item. The attempt goes on.
    pub(in crate::call) fn record_first_item(&mut self, is_healthy: bool) {
        self.end_race();
        let Self { execution, attempt, .. } = self;
        execution.read_clock();
        let took = execution.now().since(attempt.started);
        attempt.first_item_after = took;
        execution.config().limits.has_streamed.get_or_init(|| ());
        execution.watch(|watch, execution| watch.pause(execution));
        let verdict = if is_healthy { Verdict::Success } else { Verdict::Nothing };
        let (permits, end) = attempt.end(Counter::Success, verdict, took);
        permits.leave_auto(execution, end);
        attempt.recovery.release();
        if execution.has(Features::CHANNEL) {
            channel::record(execution, verdict, took, &attempt.inner, true);
            execution.publish_transitions();
        }
        // A stream may last for hours, and would keep the circuit half-open.
        if attempt.circuit.is_probe() {
            attempt.circuit.record(execution, verdict, took, &attempt.inner, Lane::current());
            execution.publish_transitions();
            attempt.circuit.renew_if_closed(execution.circuit());
        }
    }

    /// Each progress of an upload gives the attempt its whole time again. A slow one leaves `auto`, or else one caller
    /// could use up the limit of all, and lower it too.
    #[inline(never)]
    pub(super) fn follow_upload(&mut self) {
        let Self { execution, attempt, stage: Stage::Running, .. } = self else { return };
        execution.read_clock();
        let (now, started) = (execution.now(), attempt.started);
        let Some(upload) = execution.upload().filter(|it| it.is_slow(started, now)) else { return };
        let (permits, end) = attempt.end(Counter::Ignored, Verdict::Nothing, now.since(started));
        permits.leave_auto(execution, end);
        if let Some(at) = upload.progress_since(started) {
            attempt.started = at;
            attempt.deadline.start_at(execution, attempt.number, at);
            execution.watch(|watch, execution| watch.wait_from(execution, at));
        }
    }

    /// The current attempt has answered, so any other one has lost.
    #[inline(always)]
    pub(super) fn end_race(&mut self) {
        if self.execution.has(Features::HEDGE) {
            self.hedge.record_winner(&mut self.execution, self.attempt.is_hedge);
            self.cancel_other_attempt(Verdict::Lost);
        }
    }

    #[inline(never)]
    pub(super) fn cancel_other_attempt(&mut self, verdict: Verdict) {
        let Some(other) = self.hedge.take_other() else { return };
        let current =
            (mem::replace(&mut self.attempt, other), mem::replace(&mut self.stage, Stage::Running));
        self.record_attempt(Counter::Cancelled, verdict);
        (self.attempt, self.stage) = current;
    }

    /// Ends an attempt that has failed: with this `verdict` on its own backend, or by the `inner` command's fault.
    pub(super) fn record_failure(
        &mut self,
        verdict: Verdict,
        inner: Option<Reason>,
        kind: Option<ErrorKind>,
        text: &dyn Explain,
    ) {
        match inner {
            None | Some(Reason::Timeout(Timeout { inherited: false, charged: false, .. })) => {
                self.record_unanswered(Counter::Failure, verdict, None, kind, text);
                if self.execution.has(Features::CIRCUIT) {
                    inner_calls::report_time_lost(&self.execution);
                }
            }
            Some(Reason::Timeout(timeout)) => {
                let blame = if timeout.charged { Blame::Inner } else { self.blame() };
                let counter =
                    if blame == Blame::Backend { Counter::Timeout } else { Counter::Ignored };
                let inherited = timeout.inherited && self.attempt.deadline.is_inherited();
                let timeout = Timeout {
                    inherited,
                    charged: blame.is_charged(&self.execution, inherited),
                    ..timeout
                };
                self.record_blame(timeout, blame, counter, text);
            }
            Some(_) => {
                self.record_unanswered(Counter::Ignored, Verdict::Nothing, inner, kind, text)
            }
        }
    }

    pub(super) fn record_timeout(&mut self) -> (Error, Blame) {
        let blame = self.blame();
        let timeout = self.attempt.deadline.describe_timeout(&self.execution, blame);
        if let Some(stuck) = self.attempt.stuck.take().filter(|_| blame == Blame::Backend) {
            stuck.get_or_init(|| self.execution.circuit().stuck_body());
        }
        let reason = Reason::Timeout(timeout);
        self.record_blame(timeout, blame, Counter::Timeout, &|| Some(reason.to_string()));
        (self.error(reason), blame)
    }

    fn blame(&self) -> Blame {
        let upload_is = |state| self.execution.upload().is_some_and(|upload| upload.is(state));
        if upload_is(UploadState::Awaited) {
            return Blame::Caller;
        }
        let Attempt { deadline, permits, inner, started, .. } = &self.attempt;
        let used = inner.time_use(self.is_running().then_some(*started));
        let is_draining = || permits.backend_is_draining(&self.execution, deadline.at());
        match deadline.blame(&self.execution, used, is_draining) {
            Blame::Backend if upload_is(UploadState::Unknown) => Blame::Unknown,
            blame => blame,
        }
    }

    fn record_blame(
        &mut self,
        timeout: Timeout,
        blame: Blame,
        counter: Counter,
        text: &dyn Explain,
    ) {
        let verdict = self.verdict_of(blame);
        self.record_unanswered(
            counter,
            verdict,
            Some(Reason::Timeout(timeout)),
            Some(ErrorKind::Timeout),
            text,
        );
        if timeout.charged {
            inner_calls::report_time_lost(&self.execution);
        }
    }

    pub(super) fn verdict_of(&self, blame: Blame) -> Verdict {
        match blame {
            Blame::Backend => Verdict::Failure,
            Blame::Waiting => self.kept_back(),
            Blame::Unknown => Verdict::CutShort,
            Blame::Caller | Blame::Inner => Verdict::Nothing,
        }
    }

    /// What it says of the backend that our limits refused the attempt, or left it too little time.
    fn kept_back(&self) -> Verdict {
        match self.attempt.permits.auto_shields_a_dead_backend(&self.execution) {
            true => Verdict::Failure,
            false => Verdict::Limited,
        }
    }

    fn record_unanswered(
        &mut self,
        counter: Counter,
        verdict: Verdict,
        stopped_by: Option<Reason>,
        kind: Option<ErrorKind>,
        text: &dyn Explain,
    ) {
        self.record_attempt(counter, verdict);
        self.end.fail(stopped_by.map(|reason| Stopped {
            reason,
            by_own_circuit: false,
            is_refused_retry: false,
        }));
        let (execution, attempt) = (&mut self.execution, self.attempt.ordinal());
        match counter {
            Counter::Ignored => execution.count(Counter::InnerRefusal),
            _ => explain::sample_error(execution, text),
        }
        let since = if counter == Counter::Timeout {
            self.attempt.deadline.began()
        } else {
            execution.now()
        };
        execution.config().note_failure(since, execution.now());
        explain::log_failed_attempt(execution, attempt, text);
        execution.emit(|| EventKind::AttemptFailed { attempt, kind, error: text.text() });
        execution.publish_transitions();
    }

    /// Ends an attempt that never ran.
    #[inline(always)]
    pub(super) fn record_refusal(&mut self, reason: Reason) -> Error {
        let (counter, detail, verdict) = match reason {
            Reason::Open { .. } | Reason::Probing | Reason::ForcedOpen => {
                (Counter::ShortCircuited, None, Verdict::Nothing)
            }
            Reason::HeldBack { .. } | Reason::BackingOff { .. } => {
                (Counter::Rejected, Some(Counter::RateLimited), Verdict::Nothing)
            }
            Reason::RateLimited { .. } => {
                (Counter::Rejected, Some(Counter::RateLimited), Verdict::Limited)
            }
            Reason::RuntimeBehind => (Counter::Rejected, None, Verdict::Nothing),
            Reason::KeyFull => (Counter::Rejected, Some(Counter::KeyRejected), self.kept_back()),
            Reason::PoolFull => (Counter::Rejected, Some(Counter::PoolRejected), self.kept_back()),
            _ => (Counter::Rejected, None, self.kept_back()),
        };
        match counter {
            // An open circuit must be cheap, as it refuses every call.
            Counter::ShortCircuited => {
                self.record_counting([Counter::ShortCircuited], Verdict::Nothing)
            }
            _ => {
                self.attempt.permits.tell_runtime_of_refusal(&self.execution);
                self.record_attempt(counter, verdict);
                self.execution.count(Counter::rejected_with(self.execution.priority()));
                self.execution.config().note_failure(self.execution.now(), self.execution.now());
            }
        }
        let (by_own_circuit, is_refused_retry) =
            (counter == Counter::ShortCircuited, self.end.attempts > 0);
        self.end.fail(Some(Stopped { reason, by_own_circuit, is_refused_retry }));
        if let Some(detail) = detail {
            self.execution.count(detail);
        }
        inner_calls::report_time_lost(&self.execution);
        self.execution.emit(|| EventKind::Refused { error: self.error(reason) });
        self.execution.publish_transitions();
        self.error(reason)
    }
}
