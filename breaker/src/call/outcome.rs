//! What a result means for the circuit and for retries.

use std::time::Duration;

/// Gives the text of a value whose type has one.
pub(crate) type Describe<V> = fn(&V) -> Option<String>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Health {
    Healthy,
    Ignored,
    Failed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Outcome {
    pub(super) health: Health,
    pub(super) retry: bool,
    pub(super) retry_after: Option<Duration>,
}

impl Outcome {
    pub(super) const fn healthy() -> Self {
        Self { health: Health::Healthy, retry: false, retry_after: None }
    }

    const fn ignored() -> Self {
        Self { health: Health::Ignored, ..Self::healthy() }
    }

    const fn failed() -> Self {
        Self { health: Health::Failed, retry: true, retry_after: None }
    }
}

type Rule<'r, V, R> = Option<&'r dyn Fn(&V) -> R>;

/// All that a call's author says about its results, which together is one function to an outcome.
#[allow(missing_docs)]
pub struct Classifier<'r, T, E> {
    pub ignore: Rule<'r, E, bool>,
    pub fail_on: Rule<'r, T, bool>,
    pub on: Rule<'r, E, bool>,
    pub except: Rule<'r, E, bool>,
    pub delay_from: Rule<'r, E, Option<Duration>>,
    pub describe: Describe<E>,
}

#[inline(always)]
fn matches<V>(rule: Rule<'_, V, bool>, value: &V) -> bool {
    rule.is_some_and(|rule| rule(value))
}

impl<T, E> Classifier<'_, T, E> {
    #[inline(always)]
    pub(super) fn outcome(&self, result: &Result<T, E>) -> Outcome {
        match result {
            Ok(value) if matches(self.fail_on, value) => Outcome::failed(),
            Ok(_) => Outcome::healthy(),
            Err(error) if matches(self.ignore, error) => Outcome::ignored(),
            Err(error) => self.with_retry_rules(Outcome::failed(), error),
        }
    }

    #[inline]
    fn with_retry_rules(&self, outcome: Outcome, error: &E) -> Outcome {
        let retry =
            outcome.retry && self.on.is_none_or(|on| on(error)) && !matches(self.except, error);
        let asked = || self.delay_from.filter(|_| retry)?(error);
        Outcome { retry, retry_after: outcome.retry_after.or_else(asked), ..outcome }
    }
}
