//! What follows from the way an attempt ended: an answer, another attempt or the fallback.

use std::any::Any;
use std::panic::resume_unwind;

use super::classifier::Classifier;
use super::earlier::{HoldsOutcome, Step};
use super::explain::Returned;
use super::outcome::{Health, Outcome};
use super::{AttemptResult, Call, Ending, Stage, Stop};
use crate::base::clock;
use crate::base::text::panic_message;
use crate::base::time::{Nanos, SECOND, nanos};
use crate::circuit::Verdict;
use crate::error::{Error, ErrorKind, Failure, Reason, Timeout};
use crate::metrics::Counter;
use crate::settings::Features;

/// A server's wait holds back all callers for at most this long, in case it is a mistake.
const LONGEST_HOLD: Nanos = 300 * SECOND;

impl Call<'_> {
    /// Records the attempt, and decides what comes next.
    #[inline]
    pub fn judge<T, E>(
        &mut self,
        ended: AttemptResult<Result<T, E>>,
        classifier: Classifier<'_, T, E>,
        earlier: &mut dyn HoldsOutcome<T, E>,
    ) -> Step<T, E> {
        match ended.0 {
            Ending::Returned(result) if !self.is_enabled() => Step::Done(result),
            Ending::Returned(result) => match classifier.outcome(&result) {
                outcome if outcome == Outcome::healthy() => {
                    self.succeed();
                    Step::Done(result)
                }
                outcome => self.judge_result(result, outcome, &classifier, earlier),
            },
            Ending::Stopped(Stop::TimedOut) => self.judge_timeout(&classifier, earlier),
            Ending::Stopped(Stop::Injected(fault)) => {
                self.judge_injected(fault, classifier.describe, earlier)
            }
            // An attempt that never ran must not hide the failure that it was meant to mend.
            Ending::Stopped(Stop::Refused(reason)) => {
                let error = self.refuse(reason);
                if self.go_on_with_other_attempt(|| None) {
                    Step::Retry
                } else {
                    earlier.instead_of(error)
                }
            }
            Ending::Panicked(payload) => self
                .judge_panic(payload)
                .map_or(Step::Retry, |error| Step::Failed(Failure::Breaker(error))),
        }
    }

    #[inline(never)]
    pub(super) fn succeed(&mut self) {
        if self.has(Features::HEDGE) {
            self.end_race();
        }
        self.record_attempt(Counter::Success, Verdict::Success);
        self.count(Counter::AnsweredCall);
        self.publish_transitions();
        self.forget_state_key();
    }

    #[inline(never)]
    pub(super) fn judge_result<T, E>(
        &mut self,
        result: Result<T, E>,
        mut outcome: Outcome,
        classifier: &Classifier<'_, T, E>,
        earlier: &mut dyn HoldsOutcome<T, E>,
    ) -> Step<T, E> {
        self.result_failed = outcome.health == Health::Failed;
        let is_answer = !self.result_failed && !outcome.retry;
        if is_answer && self.has(Features::HEDGE) {
            self.end_race();
        }
        self.attempt.call_counter = Some(Counter::AnsweredCall);
        let step = match (outcome.health, result) {
            (Health::Healthy, result) => {
                self.record_attempt(Counter::Success, Verdict::Success);
                self.publish_transitions();
                self.forget_state_key();
                Step::Done(result)
            }
            (Health::Ignored, result) => {
                self.record_attempt(Counter::Ignored, Verdict::Nothing);
                Step::Done(result)
            }
            (Health::Failed, Err(error)) => {
                let inner = self.inner_reason(&error, classifier);
                self.fail_by(inner, None, &Returned(&error, classifier));
                outcome.retry = self.judge_failure(outcome, inner, classifier);
                Step::Failed(Failure::Inner(error))
            }
            (Health::Failed, Ok(value)) => {
                let (reason, inner) = (Reason::BadResult, self.inner_reason_of_response());
                let text =
                    || Some(outcome.because.map_or_else(|| reason.to_string(), str::to_owned));
                self.fail_by(inner, Some(ErrorKind::BadResult), &text);
                self.attempt.bad_result = outcome.because;
                outcome.retry = self.judge_failure(outcome, inner, classifier);
                match self.has(Features::FALLBACK) && self.may_fall_back() {
                    true => Step::Failed(Failure::Breaker(self.bad_result())),
                    false => Step::Done(Ok(value)),
                }
            }
        };
        self.hold_back_if_asked(outcome);
        let failure = || match &step {
            Step::Failed(Failure::Inner(error)) => (classifier.describe)(error),
            _ => None,
        };
        if self.go_on_with_other_attempt(failure) {
            return Step::Retry;
        }
        if outcome.retry && self.plan_retry(outcome.retry_after) {
            earlier.hold(step, classifier.describe);
            return Step::Retry;
        }
        step
    }

    pub(super) fn hold_back_if_asked(&self, outcome: Outcome) {
        if let Some(wait) = outcome.retry_after.filter(|_| outcome.holds_back) {
            self.circuit().hold_back(clock::now() + nanos(wait).min(LONGEST_HOLD));
        }
    }

    #[inline(never)]
    fn judge_timeout<T, E>(
        &mut self,
        classifier: &Classifier<'_, T, E>,
        earlier: &mut dyn HoldsOutcome<T, E>,
    ) -> Step<T, E> {
        let ran = self.stage == Stage::Running;
        let mut error = self.time_out();
        if ran {
            self.count_against_state_key(self.retries_timeouts(classifier), None);
        }
        if self.go_on_with_other_attempt(|| None) {
            return Step::Retry;
        }
        if let Some(text) = self.failure_of_other_attempt() {
            error = error.with_text(format!("the other attempt failed: {text}"));
        }
        let step =
            if ran { Step::Failed(Failure::Breaker(error)) } else { earlier.instead_of(error) };
        if self.retries_timeouts(classifier) && self.plan_retry(None) {
            earlier.hold(step, classifier.describe);
            return Step::Retry;
        }
        step
    }

    pub(super) fn bad_result(&self) -> Error {
        let error = self.error(Reason::BadResult);
        match self.attempt.bad_result {
            Some(because) => error.with_text(because.to_owned()),
            None => error,
        }
    }

    /// Whether a result that has failed may be retried.
    fn judge_failure<T, E>(
        &mut self,
        outcome: Outcome,
        inner: Option<Reason>,
        classifier: &Classifier<'_, T, E>,
    ) -> bool {
        let may_retry = self.may_retry(outcome, inner, classifier);
        if matches!(inner, None | Some(Reason::Timeout(_))) {
            self.count_against_state_key(may_retry, outcome.retry_after);
        }
        may_retry
    }

    fn may_retry<T, E>(
        &self,
        outcome: Outcome,
        inner: Option<Reason>,
        classifier: &Classifier<'_, T, E>,
    ) -> bool {
        match inner {
            // The attempt itself has run out of time.
            Some(Reason::Timeout(Timeout { inherited: true, .. })) => {
                self.retries_timeouts(classifier)
            }
            _ => {
                outcome.retry
                    && inner
                        .and_then(Reason::retry_after)
                        .is_none_or(|wait| self.can_outwait(wait, outcome.retry_after))
            }
        }
    }

    fn retries_timeouts<T, E>(&self, classifier: &Classifier<'_, T, E>) -> bool {
        !classifier.classify.is_some_and(|classify| classify.is_write())
            && self.values().retry_on_timeout.unwrap_or(classifier.on.is_none())
    }

    /// `None` if the call goes on with its other attempt.
    #[cold]
    fn judge_panic(&mut self, payload: Box<dyn Any + Send>) -> Option<Error> {
        if !self.is_enabled() {
            resume_unwind(payload);
        }
        let error = self.error(Reason::Panicked).with_text(panic_message(&*payload));
        self.fail(Some(ErrorKind::Panicked), &|| Some(error.to_string()));
        if !self.has(Features::CATCH_PANIC) {
            resume_unwind(payload);
        }
        self.count_against_state_key(false, None);
        (!self.go_on_with_other_attempt(|| Some(error.to_string()))).then_some(error)
    }
}
