//! Turns an attempt's result, and what the call decides on it, into the driver's next step.

use std::fmt::Display;

use crate::call::explain::Explain;
use crate::call::lifecycle::{Call, CallerGets, Decision, Next};
use crate::call::result::attempt_result::AttemptResult;
use crate::call::result::classifier::{Classifier, Describe, OnRetry, TimeoutRule, Visit};
use crate::call::result::last_outcome::{HoldsOutcome, Step};
use crate::call::result::outcome::Outcome;
use crate::error::Failure;

/// Records the attempt, and gives what comes next.
#[inline(always)]
pub fn judge<T, E>(
    call: &mut Call<'_>,
    result: AttemptResult<Result<T, E>>,
    classifier: Classifier<'_, T, E>,
    last: &mut (impl HoldsOutcome<T, E> + ?Sized),
) -> Step<T, E> {
    call.note_timeout_rule(|| classifier.timeout_rule());
    let judged = match result.returned() {
        Some(Ok(value)) if !call.is_enabled() => return Step::Done(Ok(value)),
        Some(result) if !call.is_enabled() => Some((result, Outcome::healthy())),
        Some(result) => match outcome(call, &classifier, &result) {
            outcome if outcome == Outcome::healthy() && result.is_ok() => {
                call.succeed();
                return Step::Done(result);
            }
            outcome => Some((result, outcome)),
        },
        None => None,
    };
    step(call, judged, &classifier, last)
}

/// Runs the user's rules.
#[inline(always)]
pub(super) fn outcome<T, E>(
    call: &Call<'_>,
    classifier: &Classifier<'_, T, E>,
    result: &Result<T, E>,
) -> Outcome {
    if result.is_ok() && classifier.classify.is_none() && classifier.fail_on.is_none() {
        return Outcome::healthy();
    }
    let _judging = call.judging();
    classifier.outcome(result)
}

/// The same as `judge` for a result whose outcome is known, or for none.
#[inline(always)]
pub(super) fn step<T, E>(
    call: &mut Call<'_>,
    judged: Option<(Result<T, E>, Outcome)>,
    classifier: &Classifier<'_, T, E>,
    last: &mut (impl HoldsOutcome<T, E> + ?Sized),
) -> Step<T, E> {
    let (&Classifier { describe, visit, .. }, timeouts) = (classifier, classifier.timeout_rule());
    let Decision { gets, next } = match &judged {
        Some((result, outcome)) => {
            decide(call, *outcome, result.as_ref().err(), describe, visit, timeouts)
        }
        None => call.decide_on_stop(timeouts),
    };
    let step = match (gets, judged) {
        _ if next == Next::OtherAttempt => return Step::Retry,
        (CallerGets::Error(error), _) => Step::Failed(Failure::Breaker(error)),
        (CallerGets::LastOutcomeOr(error), _) => last.instead_of(error),
        (CallerGets::Failure, Some((Err(error), _))) => Step::Failed(Failure::Inner(error)),
        (_, Some((result, _))) => Step::Done(result),
        (_, None) => unreachable!("an attempt with no result ends in an error of ours"),
    };
    if next == Next::End {
        return step;
    }
    let step = match classifier.on_retry {
        Some(on_retry) => tell_of_retry(call, step, on_retry),
        None => step,
    };
    last.hold(step, describe);
    Step::Retry
}

/// Lends `on_retry` what the caller would have got, and gives that back.
fn tell_of_retry<T, E>(call: &Call<'_>, step: Step<T, E>, on_retry: OnRetry<'_, E>) -> Step<T, E> {
    let (wait, _judging) = call.before_retry();
    let tell = |cause| {
        on_retry(&cause, wait);
        cause
    };
    match step {
        Step::Failed(cause) => Step::Failed(tell(cause)),
        Step::Done(Err(error)) => match tell(Failure::Inner(error)) {
            Failure::Inner(error) => Step::Done(Err(error)),
            cause => Step::Failed(cause),
        },
        step => {
            tell(Failure::Breaker(call.bad_result()));
            step
        }
    }
}

/// Functions with one error type share it.
#[inline(never)]
fn decide<E>(
    call: &mut Call<'_>,
    outcome: Outcome,
    error: Option<&E>,
    describe: Describe<E>,
    visit: Visit<E>,
    timeouts: TimeoutRule,
) -> Decision {
    let error = error.map(|error| Returned { error, describe, visit });
    call.decide_on_result(outcome, error.as_ref().map(|error| error as _), timeouts)
}

/// An error that a body returned.
pub(super) struct Returned<'a, E> {
    pub(super) error: &'a E,
    pub(super) describe: Describe<E>,
    pub(super) visit: Visit<E>,
}

impl<E> Explain for Returned<'_, E> {
    fn text(&self) -> Option<String> {
        (self.describe)(self.error)
    }

    fn visit_causes(&self, each: &mut dyn FnMut(&dyn Display)) {
        (self.visit)(self.error, each);
    }
}
