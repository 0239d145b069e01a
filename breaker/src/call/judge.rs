//! What follows from the way an attempt ended: an answer, another attempt or the fallback.

use std::any::Any;
use std::panic::resume_unwind;
use std::time::Duration;

use super::rules::Rules;
use super::{Call, Ended, Ending, Stage};
use crate::base::lane::Lane;
use crate::base::text::panic_message;
use crate::base::time::nanos;
use crate::circuit::{State, Verdict};
use crate::error::{Error, ErrorKind, Failure, Reason};
use crate::events::EventKind;
use crate::metrics::Counter;
use crate::retry::Backoff;
use crate::settings::Features;

/// What the driver of a call does next.
pub enum Step<T, E> {
    /// Give this to the caller.
    Done(Result<T, E>),
    /// Go to the fallback, or give the cause to the caller.
    Failed(Failure<E>),
    /// Make another attempt.
    Retry,
}

/// Why the attempt before failed.
pub(super) enum Earlier {
    Breaker(Reason),
    /// All that is left of an error that could not be kept.
    Text(String),
}

impl Call<'_> {
    /// Records the attempt, and decides what comes next.
    #[inline]
    pub fn judge<T, E>(
        &mut self,
        ended: Ended<Result<T, E>>,
        rules: Rules<'_, T, E>,
    ) -> Step<T, E> {
        match ended.0 {
            Ending::Returned(result) if self.stage == Stage::Bare => Step::Done(result),
            Ending::Returned(Ok(value))
                if !rules.fail_on.is_some_and(|fail_on| fail_on(&value)) =>
            {
                self.succeed();
                Step::Done(Ok(value))
            }
            Ending::Returned(Ok(value)) => self.judge_bad_result(value, rules),
            Ending::Returned(Err(error)) => self.judge_error(error, rules),
            // The wait for a retry ran past the call's deadline, which says nothing of the backend.
            Ending::Stopped(reason @ Reason::Timeout { .. }) if self.stage == Stage::Admitting => {
                self.settle_uncounted(Counter::Timeout);
                self.earlier_failure(reason, rules)
            }
            Ending::Stopped(reason @ Reason::Timeout { .. }) => self.judge_timeout(reason, rules),
            Ending::Stopped(reason) if self.usual => {
                self.short_circuit(reason);
                Step::Failed(Failure::Breaker(self.error(reason)))
            }
            Ending::Stopped(reason) => {
                self.refuse(reason);
                self.earlier_failure(reason, rules)
            }
            Ending::Panicked(payload) => Step::Failed(Failure::Breaker(self.judge_panic(payload))),
        }
    }

    #[inline(never)]
    fn judge_error<T, E>(&mut self, error: E, mut rules: Rules<'_, T, E>) -> Step<T, E> {
        if rules.ignore.is_some_and(|ignore| ignore(&error)) {
            self.settle_uncounted(Counter::Ignored);
            return Step::Done(Err(error));
        }
        self.fail(Counter::Failure, None, &|| (rules.describe)(&error));
        let retry = self.has_attempts_left()
            && rules.retries(&error)
            && self.plan_retry(rules.delay_from.and_then(|delay_from| delay_from(&error)));
        if !retry {
            return Step::Failed(Failure::Inner(error));
        }
        let lost = rules.last_error.as_mut().and_then(|last| last.keep(error));
        let text = lost.as_ref().and_then(rules.describe);
        if text.is_some() || self.extras.is_some() {
            self.extras().earlier = text.map(Earlier::Text);
        }
        Step::Retry
    }

    #[inline(never)]
    fn judge_bad_result<T, E>(&mut self, value: T, rules: Rules<'_, T, E>) -> Step<T, E> {
        let reason = Reason::BadResult;
        self.fail(Counter::Failure, Some(ErrorKind::BadResult), &|| Some(reason.to_string()));
        if self.has_attempts_left() && self.plan_retry(None) {
            self.extras().earlier = Some(Earlier::Breaker(reason));
            rules.last_value.and_then(|last| last.keep(value));
            Step::Retry
        } else if self.has(Features::FALLBACK) {
            Step::Failed(Failure::Breaker(self.error(reason)))
        } else {
            Step::Done(Ok(value))
        }
    }

    #[inline(never)]
    fn judge_timeout<T, E>(&mut self, reason: Reason, rules: Rules<'_, T, E>) -> Step<T, E> {
        self.fail(Counter::Timeout, Some(ErrorKind::Timeout), &|| Some(reason.to_string()));
        let wanted = self.in_force.values.retry_on_timeout.unwrap_or(rules.on.is_none());
        if wanted && self.has_attempts_left() && self.plan_retry(None) {
            self.extras().earlier = Some(Earlier::Breaker(reason));
            return Step::Retry;
        }
        Step::Failed(Failure::Breaker(self.error(reason)))
    }

    /// An attempt that never ran must not hide the failure that it was meant to mend.
    #[inline(never)]
    fn earlier_failure<T, E>(&mut self, reason: Reason, rules: Rules<'_, T, E>) -> Step<T, E> {
        Step::Failed(match self.extras.as_mut().and_then(|extras| extras.earlier.take()) {
            None => match rules.last_error.and_then(|last| last.take()) {
                Some(error) => Failure::Inner(error),
                None => Failure::Breaker(self.error(reason)),
            },
            Some(Earlier::Text(text)) => Failure::Breaker(
                self.error(reason).with_text(format!("the attempt before failed: {text}")),
            ),
            Some(Earlier::Breaker(earlier)) => {
                match rules.last_value.and_then(|last| last.take()) {
                    Some(value) if earlier == Reason::BadResult => return Step::Done(Ok(value)),
                    _ => Failure::Breaker(self.error(earlier)),
                }
            }
        })
    }

    #[cold]
    fn judge_panic(&mut self, payload: Box<dyn Any + Send>) -> Error {
        if self.stage == Stage::Bare {
            resume_unwind(payload);
        }
        let error = self.error(Reason::Panicked).with_text(panic_message(&*payload));
        self.fail(Counter::Failure, Some(ErrorKind::Panicked), &|| Some(error.to_string()));
        if !self.has(Features::CATCH_PANIC) {
            resume_unwind(payload);
        }
        error
    }

    fn settle_uncounted(&mut self, counter: Counter) {
        self.settle(counter, Verdict::Nothing);
    }

    fn fail(
        &mut self,
        counter: Counter,
        kind: Option<ErrorKind>,
        text: &dyn Fn() -> Option<String>,
    ) {
        self.settle(counter, Verdict::Failure);
        self.emit(|| EventKind::AttemptFailed { attempt: self.number, kind, error: text() });
        self.announce();
    }

    fn refuse(&mut self, reason: Reason) {
        let by_circuit =
            matches!(reason, Reason::Open { .. } | Reason::Probing | Reason::ForcedOpen);
        self.settle_uncounted(if by_circuit { Counter::ShortCircuited } else { Counter::Rejected });
        match reason {
            Reason::PoolFull => self.count(Counter::PoolRejected),
            Reason::RateLimited { .. } => self.count(Counter::RateLimited),
            _ => {}
        }
        self.emit(|| EventKind::Refused { error: self.error(reason) });
    }

    fn has_attempts_left(&self) -> bool {
        self.has(Features::RETRY) && self.number < self.in_force.values.max_attempts
    }

    fn circuit_has_opened(&self) -> bool {
        self.has(Features::CIRCUIT)
            && (self.circuit().state().refuses()
                || self.in_force.circuit.state() == State::ForcedOpen)
    }

    /// Sets up the wait for another attempt, unless that is pointless or cannot be afforded.
    fn plan_retry(&mut self, asked_by_server: Option<Duration>) -> bool {
        let backoff = Backoff::of(&self.in_force.values);
        let wait =
            asked_by_server.map_or_else(|| backoff.wait(self.number, fastrand::f64()), nanos);
        let affordable = |percent| {
            self.in_force.limits.budget(self.now).spend(self.now, percent, Lane::current())
        };
        if self.circuit_has_opened()
            || wait > backoff.max_delay
            || self.now + wait >= self.total_deadline.min(self.enclosing_deadline)
            || !self.in_force.values.retry_budget_percent.is_none_or(affordable)
        {
            return false;
        }
        self.number += 1;
        self.deadline = self.now + wait;
        self.stage = Stage::Backoff;
        self.count(Counter::Retry);
        self.emit(|| EventKind::Retrying {
            attempt: self.number,
            wait: Duration::from_nanos(wait),
        });
        true
    }
}
