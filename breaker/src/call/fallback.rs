//! The fallback's limit, counters and events.

use super::classifier::Describe;
use super::{Call, Stage};
use crate::base::clock;
use crate::error::Failure;
use crate::events::EventKind;
use crate::limit::Permit;
use crate::metrics::Counter;
use crate::settings::Features;

pub(super) fn text_of<E>(cause: &Failure<E>, describe: Describe<E>) -> Option<String> {
    match cause {
        Failure::Inner(error) => describe(error),
        Failure::Breaker(error) => Some(error.to_string()),
    }
}

impl Call<'_> {
    /// Whether the fallback may run. Only a call that declares a limit or a state key is ever told no.
    #[inline]
    pub fn start_fallback<E>(&mut self, cause: &Failure<E>, describe: Describe<E>) -> bool {
        self.enter_fallback(&|| text_of(cause, describe))
    }

    #[inline]
    fn enter_fallback(&mut self, cause: &dyn Fn() -> Option<String>) -> bool {
        if !self.may_fall_back() {
            return false;
        }
        if self.values().fallback_max_concurrent.is_some() && self.has(Features::FALLBACK_LIMIT) {
            if !self.config.limits.fallbacks.try_enter() {
                self.count(Counter::FallbackRejected);
                return false;
            }
            self.attempt.places.bulkhead = Permit::Held;
        }
        self.stage = Stage::Fallback;
        self.emit(|| EventKind::Fallback { cause: cause() });
        self.log_hidden_error("the fallback", cause);
        true
    }

    /// Counts the result of a sync fallback, in the bucket of the failure that led to it.
    #[inline]
    pub fn end_fallback<T, E>(&mut self, result: Result<T, E>) -> Result<T, E> {
        if result.is_ok() {
            self.attempt.stopped = None;
        }
        self.leave_fallback(Some(if result.is_ok() {
            Counter::FallbackSuccess
        } else {
            Counter::FallbackFailure
        }));
        result
    }

    /// Counts the result of an async fallback, which may have taken long.
    #[inline]
    pub fn end_awaited_fallback<T, E>(&mut self, result: Result<T, E>) -> Result<T, E> {
        self.now = clock::now();
        self.end_fallback(result)
    }

    pub(super) fn leave_fallback(&mut self, counter: Option<Counter>) {
        self.stage = Stage::Failed;
        self.config.limits.fallbacks.leave(&mut self.attempt.places.bulkhead);
        self.attempt.call_counter =
            (counter == Some(Counter::FallbackFailure)).then_some(Counter::FailedCall);
        if let Some(counter) = counter {
            self.count(counter);
        }
    }
}
