//! All that a call's author says about its results, as one function to an outcome.

use std::fmt::Display;
use std::time::Duration;

use super::outcome::{Classification, Health, Outcome};
use crate::base::text::try_format;
use crate::error::Failure;

/// Gives the text of a value whose type has one.
pub(crate) type Describe<V> = fn(&V) -> Option<String>;

/// Goes through the causes of an error. An inner command's refusal among them reports itself.
pub(crate) type Visit<E> = fn(&E, &mut dyn FnMut(&dyn Display));

type Rule<'r, V, R> = Option<&'r dyn Fn(&V) -> R>;

pub(crate) type OnRetry<'r, E> = &'r dyn Fn(&Failure<E>, Duration);

/// The function of `classify`, with what its return type says.
#[allow(missing_docs)]
pub trait Classifies<R> {
    fn outcome(&self, result: &R) -> Outcome;
    fn is_write(&self) -> bool;
}

impl<F: Fn(&R) -> O, R, O: Classification> Classifies<R> for F {
    #[inline]
    fn outcome(&self, result: &R) -> Outcome {
        self(result).into()
    }

    fn is_write(&self) -> bool {
        O::IS_WRITE
    }
}

/// Whether a timeout, which no pattern can match, is retried.
#[derive(Clone, Copy)]
pub(crate) enum TimeoutRule {
    /// The backend may have done a write.
    NeverRetry,
    /// Unless `retry.on_timeout` is set.
    ByDefault { retry: bool },
}

impl TimeoutRule {
    pub(crate) fn retries(self, on_timeout: Option<bool>) -> bool {
        matches!(self, Self::ByDefault { retry } if on_timeout.unwrap_or(retry))
    }
}

/// The rules of one call.
#[allow(missing_docs)]
pub struct Classifier<'r, T, E> {
    pub classify: Option<&'r dyn Classifies<Result<T, E>>>,
    pub succeed_on: Rule<'r, E, bool>,
    pub ignore: Rule<'r, E, bool>,
    pub fail_on: Rule<'r, T, bool>,
    pub on: Rule<'r, E, bool>,
    pub except: Rule<'r, E, bool>,
    pub delay_from: Rule<'r, E, Option<Duration>>,
    pub on_retry: Option<OnRetry<'r, E>>,
    pub describe: Describe<E>,
    pub visit: Visit<E>,
}

#[inline(always)]
fn matches<V>(rule: Rule<'_, V, bool>, value: &V) -> bool {
    rule.is_some_and(|rule| rule(value))
}

impl<'r, T, E: Display> Classifier<'r, T, E> {
    pub(crate) fn only(classify: &'r dyn Classifies<Result<T, E>>, visit: Visit<E>) -> Self {
        Self {
            classify: Some(classify),
            succeed_on: None,
            ignore: None,
            fail_on: None,
            on: None,
            except: None,
            delay_from: None,
            on_retry: None,
            describe: |error| try_format(format_args!("{error}")),
            visit,
        }
    }
}

impl<T, E> Classifier<'_, T, E> {
    #[inline(always)]
    pub(crate) fn timeout_rule(&self) -> TimeoutRule {
        match self.classify {
            Some(classify) if classify.is_write() => TimeoutRule::NeverRetry,
            _ => TimeoutRule::ByDefault { retry: self.on.is_none() },
        }
    }

    #[inline(always)]
    pub(crate) fn outcome(&self, result: &Result<T, E>) -> Outcome {
        let outcome = match self.classify {
            Some(classify) => classify.outcome(result),
            None if result.is_ok() => Outcome::healthy(),
            None => Outcome::failed(),
        };
        match result {
            Ok(value) if matches(self.fail_on, value) => outcome.with_health(Health::Failed),
            Ok(_) => outcome,
            Err(error) => self.outcome_of_error(outcome, error),
        }
    }

    #[inline]
    fn outcome_of_error(&self, outcome: Outcome, error: &E) -> Outcome {
        if matches(self.succeed_on, error) {
            return outcome.with_health(Health::Healthy);
        }
        if matches(self.ignore, error) {
            return outcome.with_health(Health::Ignored);
        }
        let retry =
            outcome.retry && self.on.is_none_or(|on| on(error)) && !matches(self.except, error);
        let asked = || self.delay_from.filter(|_| retry || outcome.holds_back)?(error);
        outcome.retry(retry).retry_after(outcome.retry_after.or_else(asked))
    }
}
