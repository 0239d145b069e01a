//! What follows an attempt that is no plain success: the other attempt, a retry, or the call's end.

use std::panic::resume_unwind;
use std::time::Duration;

use super::{Attempt, Call, Stage};
use crate::base::text::panic_message;
use crate::base::time::Nanos;
use crate::call::execution::Execution;
use crate::call::explain::Explain;
use crate::call::policy::circuit_permit;
use crate::call::policy::deadline::Blame;
use crate::call::policy::redelivery::Redelivery;
use crate::call::policy::retry::{self, RetryDelay};
use crate::call::result::attempt_result::Stop;
use crate::call::result::classifier::TimeoutRule;
use crate::call::result::outcome::{Health, Outcome};
use crate::circuit::Verdict;
use crate::error::{Attempts, Error, ErrorKind, Reason, Timeout, search};
use crate::events::EventKind;
use crate::metrics::Counter;
use crate::settings::Features;

/// It names no type of the user's, so that the deciding is compiled once.
pub(in crate::call) struct Decision {
    pub(in crate::call) gets: CallerGets,
    pub(in crate::call) next: Next,
}

/// What the attempt gives the caller, if no other does better.
pub(in crate::call) enum CallerGets {
    /// The body's result as it is.
    Result,
    /// The body's error, as the cause for a fallback.
    Failure,
    Error(Error),
    /// An attempt that never ran must not hide the failure that it was meant to mend.
    LastOutcomeOr(Error),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::call) enum Next {
    End,
    Retry,
    OtherAttempt,
}

/// What an attempt that has been recorded allows.
struct Sequel {
    gets: CallerGets,
    may_retry: bool,
    asked_by_server: Option<Duration>,
    /// The body itself has failed, which counts against a state key.
    body_failed: bool,
}

impl Call<'_> {
    /// For a body that has returned a value, or this `error`.
    #[inline(never)]
    pub(in crate::call) fn decide_on_result(
        &mut self,
        outcome: Outcome,
        error: Option<&dyn Explain>,
        timeouts: TimeoutRule,
    ) -> Decision {
        // An error that counts as a success, or that of a disabled command.
        if let Some(error) = error.filter(|_| outcome == Outcome::healthy()) {
            if self.is_enabled() {
                self.succeed();
            }
            self.pass_on(&|| error.visit_causes(&mut |_| {}));
            return Decision { gets: CallerGets::Result, next: Next::End };
        }
        let is_bad_value = outcome.is_failed() && error.is_none();
        self.end.set_bad_value(is_bad_value, outcome.because);
        // Before the permits go to calls that must see it.
        self.heed_quota(outcome);
        let sequel = match outcome.health {
            Health::Healthy | Health::Ignored => self.after_answer(outcome),
            _ => self.after_failure(outcome, error, timeouts),
        };
        if let Some(error) = error {
            self.pass_on(&|| error.visit_causes(&mut |_| {}));
        }
        let mut decision = self.decide(sequel, &|| error.filter(|_| outcome.is_failed())?.text());
        if is_bad_value && self.execution.has(Features::FALLBACK) && self.redelivery.may_fall_back()
        {
            decision.gets = CallerGets::Error(self.bad_result());
        }
        decision
    }

    /// For an attempt with no result.
    #[inline(never)]
    pub(in crate::call) fn decide_on_stop(&mut self, timeouts: TimeoutRule) -> Decision {
        let sequel = |gets, may_retry, body_failed| Sequel {
            gets,
            may_retry,
            asked_by_server: None,
            body_failed,
        };
        let stop = self.end.take_stop();
        // It was admitted, but then got no thread or task, or an injected fault stood before its body.
        if self.is_running()
            && (matches!(stop, Stop::Refused(_)) || self.attempt.fault.holds_body_back())
        {
            self.end.attempts -= 1;
            self.execution.report(|report| report.attempts -= 1);
        } else if self.is_running() && stop == Stop::TimedOut {
            self.report_timeout();
        }
        match stop {
            Stop::Refused(reason) => {
                let error = self.record_refusal(reason);
                self.decide(sequel(CallerGets::LastOutcomeOr(error), false, false), &|| None)
            }
            Stop::TimedOut => {
                let (ran, (mut error, blame)) = (self.is_running(), self.record_timeout());
                // Another attempt would have the same trouble, unless the call has outlived the attempt around it.
                // A call that chose its timeout has asked for its retries too.
                let is_hopeless = blame == Blame::Caller
                    && !self.attempt.deadline.is_inherited()
                    && self.execution.own(|own| own.timeout).is_none();
                if let Some(text) = self.hedge.take_failure_of_other() {
                    error = error.with_text(format!("the other attempt failed: {text}"));
                }
                let gets =
                    if ran { CallerGets::Error(error) } else { CallerGets::LastOutcomeOr(error) };
                self.decide(
                    sequel(gets, !is_hopeless && self.retries_timeouts(timeouts), ran),
                    &|| None,
                )
            }
            // No pattern can match it, so it is always worth a retry.
            Stop::Injected => {
                let text = || Some(Reason::Injected.to_string());
                self.record_failure(Verdict::Failure, None, Some(ErrorKind::Injected), &text);
                self.execution.count(Counter::InjectedError);
                let error = self.error(Reason::Injected);
                let mut decision = self.decide(sequel(CallerGets::Error(error), true, true), &text);
                if decision.next == Next::End
                    && !can_end_in_our_error(&self.execution, &self.redelivery)
                {
                    decision.next = self.schedule_retry(0);
                }
                decision
            }
            Stop::TaskDropped => {
                let text = || Some(Reason::TaskDropped.to_string());
                self.record_failure(Verdict::Nothing, None, Some(ErrorKind::Panicked), &text);
                let error = self.error(Reason::TaskDropped);
                self.decide(sequel(CallerGets::Error(error), false, true), &text)
            }
            Stop::Panicked => {
                let error = self.catch_panic();
                self.decide(sequel(CallerGets::Error(error.clone()), false, true), &|| {
                    Some(error.to_string())
                })
            }
        }
    }

    /// `failure` gives the text that a later timeout of the other attempt is to mention.
    #[inline(always)]
    fn decide(&mut self, sequel: Sequel, failure: &dyn Fn() -> Option<String>) -> Decision {
        let Sequel { gets, may_retry, asked_by_server, body_failed } = sequel;
        let Self { execution, attempt, hedge, redelivery, .. } = self;
        // A rehearsal's faults are not the message's.
        if body_failed
            && redelivery.has_key()
            && !attempt.fault.was_injected()
            && !attempt.inner.had_fault()
        {
            redelivery.count_failure(execution, attempt.number, may_retry, asked_by_server);
        }
        let next = if hedge.go_on_with_other(attempt, failure) {
            self.stage = Stage::Running;
            self.end.clear();
            Next::OtherAttempt
        } else if may_retry
            && !redelivery.has_key()
            && (!attempt.inner.has_unanswered_task() || only_waits(execution, &gets))
            && let Some(wait) = retry::plan(execution, attempt.number, asked_by_server)
        {
            self.schedule_retry(wait)
        } else {
            Next::End
        };
        Decision { gets, next }
    }

    #[inline(never)]
    fn schedule_retry(&mut self, wait: Nanos) -> Next {
        let Self { execution, stage, attempt, hedge, end, .. } = self;
        *attempt = Attempt {
            hedges_before: hedge.started(),
            ..Attempt::new(attempt.number + 1, execution.now())
        };
        *stage = Stage::Backoff(RetryDelay::until(execution.now() + wait));
        end.clear();
        execution.count(Counter::Retry);
        let (group, command) = (&*execution.name().group, &*execution.name().name);
        let (attempt, wait) = (attempt.ordinal(), Duration::from_nanos(wait));
        tracing::debug!(target: "breaker", group, command, attempt, ?wait, "retrying");
        execution.emit(|| EventKind::Retrying { attempt, wait });
        Next::Retry
    }

    fn after_answer(&mut self, outcome: Outcome) -> Sequel {
        if !outcome.retry {
            self.end_race();
        }
        self.end.answer();
        match outcome.health {
            Health::Healthy => self.record_success([Counter::Success]),
            _ => {
                self.attempt.permits.note_ignored_result();
                self.record_attempt(Counter::Ignored, Verdict::Nothing);
            }
        }
        let (may_retry, asked_by_server) = (outcome.retry, outcome.retry_after);
        Sequel { gets: CallerGets::Result, may_retry, asked_by_server, body_failed: false }
    }

    fn after_failure(
        &mut self,
        outcome: Outcome,
        error: Option<&dyn Explain>,
        timeouts: TimeoutRule,
    ) -> Sequel {
        let Attempt { number, started, ref deadline, ref inner, .. } = self.attempt;
        let (inner, asked_by_server) =
            (inner.reason_behind(error, deadline, started), outcome.retry_after);
        let because =
            || Some(outcome.because.map_or_else(|| Reason::BadResult.to_string(), str::to_owned));
        let kind = error.is_none().then_some(ErrorKind::BadResult);
        if matches!(outcome.health, Health::TimedOut | Health::GaveUp)
            || matches!(inner, Some(Reason::Timeout(_)))
        {
            self.report_timeout();
        } else if inner.is_some() {
            self.end.refused_inside = self.end.refused_inside.saturating_add(1);
        }
        let mut may_retry = outcome.retry;
        let verdict = match outcome.health {
            Health::TimedOut => {
                self.execution.read_clock();
                let took = self.execution.now().since(started);
                let blame = self.attempt.deadline.blame_for_foreign_timeout(&self.execution, took);
                may_retry &= blame != Blame::Caller;
                self.verdict_of(blame)
            }
            Health::Excused => Verdict::Nothing,
            Health::Throttled => Verdict::Throttled,
            _ => Verdict::Failure,
        };
        self.record_failure(verdict, inner, kind, error.unwrap_or(&because));

        let took = self.execution.now().since(started);
        let can_outwait =
            |wait| retry::can_outwait(&self.execution, number, took, wait, asked_by_server);
        Sequel {
            gets: if error.is_some() { CallerGets::Failure } else { CallerGets::Result },
            may_retry: match inner {
                // The attempt itself has run out of time.
                Some(Reason::Timeout(Timeout { inherited: true, .. })) => {
                    self.retries_timeouts(timeouts)
                }
                _ => may_retry && inner.and_then(Reason::retry_after).is_none_or(can_outwait),
            },
            asked_by_server,
            body_failed: matches!(inner, None | Some(Reason::Timeout(_))),
        }
    }

    /// Records the panic, and lets it go on unless the command catches panics.
    #[cold]
    fn catch_panic(&mut self) -> Error {
        let payload = self.end.take_panic();
        if !self.is_enabled() {
            resume_unwind(payload);
        }
        let error = self.error(Reason::Panicked).with_text(panic_message(&*payload));
        self.record_failure(Verdict::Failure, None, Some(ErrorKind::Panicked), &|| {
            Some(error.to_string())
        });
        if !self.execution.has(Features::CATCH_PANIC) {
            resume_unwind(payload);
        }
        error
    }

    /// For an error that may be an inner command's, which knows only of its own attempts.
    #[inline(never)]
    pub(in crate::call) fn pass_on(&self, visit_error: &dyn Fn()) {
        if !self.is_enabled() {
            search::pass_through(Attempts::new(1, true), visit_error);
        } else if self.end.attempts > 0 {
            self.attempt.inner.pass_on(self.end.attempts);
            search::pass_through(self.end.so_far(), visit_error);
        }
    }

    fn report_timeout(&self) {
        self.execution.report(|report| report.timeouts = report.timeouts.saturating_add(1));
    }

    fn retries_timeouts(&self, timeouts: TimeoutRule) -> bool {
        timeouts.retries(self.execution.values().retry_on_timeout)
    }

    /// Heeds what an answer says of the server's quota: a pause for all callers, and what the attempt has cost.
    pub(in crate::call) fn heed_quota(&mut self, outcome: Outcome) {
        if let Some(cost) = outcome.cost {
            self.execution.read_clock();
            self.attempt.reservation.correct(&self.execution, cost);
            self.execution.watch(|watch, execution| watch.correct_cost(execution, cost));
        }
        if let Some(wait) = outcome.retry_after.filter(|_| outcome.holds_back) {
            circuit_permit::hold_back(&self.execution, wait);
        }
    }

    /// The error that stands for a value which counts as a failure.
    pub(in crate::call) fn bad_result(&self) -> Error {
        let error = self.error(Reason::BadResult);
        match self.end.because() {
            Some(because) => error.with_text(because.to_owned()),
            None => error,
        }
    }
}

/// Whether a retry would wait for the command's own task, and start no body.
fn only_waits(execution: &Execution<'_>, gets: &CallerGets) -> bool {
    execution.has(Features::TASK)
        && matches!(gets, CallerGets::Error(error) if error.kind() == ErrorKind::Timeout)
}

/// The error type of a lone `#[retry]` need have no room for one.
pub(super) fn can_end_in_our_error(execution: &Execution<'_>, redelivery: &Redelivery) -> bool {
    execution.can_be_stopped() || execution.has(Features::FALLBACK) && !redelivery.has_key()
}
