//! What follows from the way an attempt ended: an answer, another attempt or the fallback.

use std::any::Any;
use std::panic::resume_unwind;

use super::classifier::Classifier;
use super::deadline::Blame;
use super::earlier::{HoldsEarlier, Step};
use super::outcome::{Health, Outcome};
use super::{Call, Ended, Ending, Stage, Stop};
use crate::base::text::panic_message;
use crate::base::time::{Nanos, SECOND, nanos};
use crate::circuit::Verdict;
use crate::error::{Error, ErrorKind, Failure, Reason};
use crate::events::EventKind;
use crate::metrics::Counter;
use crate::settings::Features;

/// A server's wait holds back all callers for at most this long, in case it is a mistake.
const LONGEST_HOLD: Nanos = 300 * SECOND;

impl Call<'_> {
    /// Records the attempt, and decides what comes next.
    #[inline]
    pub fn judge<T, E>(
        &mut self,
        ended: Ended<Result<T, E>>,
        classifier: Classifier<'_, T, E>,
        earlier: &mut dyn HoldsEarlier<T, E>,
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
            // An attempt that never ran must not hide the failure that it was meant to mend.
            Ending::Stopped(Stop::Refused(reason)) => earlier.instead_of(self.refuse(reason)),
            Ending::Panicked(payload) => Step::Failed(Failure::Breaker(self.judge_panic(payload))),
        }
    }

    #[inline(never)]
    fn succeed(&mut self) {
        self.settle(Counter::Success, Verdict::Success);
        self.announce();
    }

    #[inline(never)]
    fn judge_result<T, E>(
        &mut self,
        result: Result<T, E>,
        outcome: Outcome,
        classifier: &Classifier<'_, T, E>,
        earlier: &mut dyn HoldsEarlier<T, E>,
    ) -> Step<T, E> {
        let step = match (outcome.health, result) {
            (Health::Healthy, result) => {
                self.succeed();
                Step::Done(result)
            }
            (Health::Ignored, result) => {
                self.settle(Counter::Ignored, Verdict::Nothing);
                Step::Done(result)
            }
            (Health::Failed, Err(error)) => {
                self.fail(Counter::Failure, Verdict::Failure, None, &|| {
                    (classifier.describe)(&error)
                });
                Step::Failed(Failure::Inner(error))
            }
            (Health::Failed, Ok(value)) => {
                let reason = Reason::BadResult;
                self.fail(Counter::Failure, Verdict::Failure, Some(ErrorKind::BadResult), &|| {
                    Some(reason.to_string())
                });
                match self.has(Features::FALLBACK) {
                    true => Step::Failed(Failure::Breaker(self.error(reason))),
                    false => Step::Done(Ok(value)),
                }
            }
        };
        if let Some(wait) = outcome.retry_after.filter(|_| outcome.holds_back) {
            self.circuit().hold_back(self.now + nanos(wait).min(LONGEST_HOLD));
        }
        if outcome.retry && self.plan_retry(outcome.retry_after) {
            earlier.hold(step, classifier.describe);
            return Step::Retry;
        }
        step
    }

    #[inline(never)]
    fn judge_timeout<T, E>(
        &mut self,
        classifier: &Classifier<'_, T, E>,
        earlier: &mut dyn HoldsEarlier<T, E>,
    ) -> Step<T, E> {
        let ran = self.stage == Stage::Running;
        let error = self.time_out();
        let step =
            if ran { Step::Failed(Failure::Breaker(error)) } else { earlier.instead_of(error) };
        if self.values().retry_on_timeout.unwrap_or(classifier.on.is_none())
            && self.plan_retry(None)
        {
            earlier.hold(step, classifier.describe);
            return Step::Retry;
        }
        step
    }

    fn time_out(&mut self) -> Error {
        let reason = self.timeout_reason();
        let verdict = match self.blame() {
            Blame::Backend => Verdict::Failure,
            Blame::Waiting => Verdict::Limited,
        };
        if let Some(stuck) = self.attempt.stuck.take().filter(|_| verdict == Verdict::Failure) {
            stuck.get_or_init(|| self.circuit().stuck_body());
        }
        self.fail(Counter::Timeout, verdict, Some(ErrorKind::Timeout), &|| {
            Some(reason.to_string())
        });
        self.error(reason)
    }

    #[cold]
    fn judge_panic(&mut self, payload: Box<dyn Any + Send>) -> Error {
        if !self.is_enabled() {
            resume_unwind(payload);
        }
        let error = self.error(Reason::Panicked).with_text(panic_message(&*payload));
        self.fail(Counter::Failure, Verdict::Failure, Some(ErrorKind::Panicked), &|| {
            Some(error.to_string())
        });
        if !self.has(Features::CATCH_PANIC) {
            resume_unwind(payload);
        }
        error
    }

    fn fail(
        &mut self,
        counter: Counter,
        verdict: Verdict,
        kind: Option<ErrorKind>,
        text: &dyn Fn() -> Option<String>,
    ) {
        self.settle(counter, verdict);
        self.emit(|| EventKind::AttemptFailed {
            attempt: self.attempt.number,
            kind,
            error: text(),
        });
        self.announce();
    }

    /// Ends an attempt that never ran.
    #[inline(never)]
    fn refuse(&mut self, reason: Reason) -> Error {
        let (counter, detail) = match reason {
            Reason::Open { .. } | Reason::Probing | Reason::ForcedOpen => {
                (Counter::ShortCircuited, None)
            }
            Reason::PoolFull => (Counter::Rejected, Some(Counter::PoolRejected)),
            Reason::RateLimited { .. } | Reason::HeldBack { .. } => {
                (Counter::Rejected, Some(Counter::RateLimited))
            }
            _ => (Counter::Rejected, None),
        };
        let limited = counter == Counter::Rejected && !matches!(reason, Reason::HeldBack { .. });
        self.settle(counter, if limited { Verdict::Limited } else { Verdict::Nothing });
        if let Some(detail) = detail {
            self.count(detail);
        }
        self.emit(|| EventKind::Refused { error: self.error(reason) });
        self.announce();
        self.error(reason)
    }
}
