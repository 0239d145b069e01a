//! The answers that no attempt gives: the request cache's, a stale value and the fallback's.

use std::time::Duration;

use super::{Call, Stage};
use crate::base::lane::Lane;
use crate::base::time::{FOREVER, Time};
use crate::call::explain;
use crate::call::policy::stale::StaleKey;
use crate::call::policy::{circuit_permit, deadline, inner_calls};
use crate::context::LogEvent;
use crate::error::Reason;
use crate::events::EventKind;
use crate::limit::Resource;
use crate::metrics::Counter;
use crate::settings::Features;
use crate::state::AnyValue;

/// The text of what a call has failed with.
type Cause<'a> = &'a dyn Fn() -> Option<String>;

impl Call<'_> {
    /// When to stop waiting for an equal call, if that may take as long as `calls` calls of this command can.
    pub(crate) fn deadline_in_cache(&self, calls: u32) -> Time {
        let execution = &self.execution;
        let own = execution.own(|own| Some(*own)).unwrap_or_default();
        match execution
            .config()
            .longest_call(execution.features(), own)
            .saturating_mul(calls.into())
        {
            FOREVER => Time::NEVER,
            longest => (execution.began() + longest).min(deadline::last_deadline(execution)),
        }
    }

    /// Equal calls now wait for this one, if it `fills` their entry.
    pub(crate) fn missed_cache(&mut self, fills: Option<Resource>) {
        self.execution.hold_cache_entry(fills);
        self.execution.read_clock();
    }

    pub(crate) fn hit_cache(&mut self, is_stand_in: bool) {
        if is_stand_in {
            inner_calls::report_stand_in(&self.execution);
        }
        self.stage = Stage::Succeeded;
        self.execution.read_clock();
        self.execution.log(LogEvent::Success);
        self.execution.count(Counter::CacheHit);
        self.execution.count(Counter::AnsweredCall);
    }

    /// Whether the body got a fallback's or a stale value from an inner call.
    pub(crate) fn used_a_stand_in(&self) -> bool {
        self.attempt.inner.had_stand_in()
    }

    pub(in crate::call) fn keep_for_stale(
        &self,
        key: &StaleKey,
        value: Option<&dyn Fn() -> AnyValue>,
    ) {
        if !self.used_a_stand_in() {
            key.keep(&self.execution, self.attempt.started, value);
        }
    }

    /// The stale value that answers in place of `cause`. With none, the call has ended with a value, which may be bad.
    pub(in crate::call) fn answer_with_stale(
        &mut self,
        key: &StaleKey,
        cause: Option<Cause<'_>>,
    ) -> Option<AnyValue> {
        // With a state key, the failure must reach the broker or the fallback.
        if self.redelivery.has_key() || cause.is_none() && !self.end.is_bad_value() {
            return None;
        }
        let (value, age) = key.recall(&self.execution)?;
        self.execution.count(Counter::Stale);
        self.execution.report(|report| {
            report.stale_age = report.stale_age.max(Some(Duration::from_nanos(age)))
        });
        inner_calls::report_stand_in(&self.execution);
        let bad_value = || Some(self.bad_result().to_string());
        let cause = cause.unwrap_or(&bad_value);
        self.execution.emit(|| EventKind::Stale { age: Duration::from_nanos(age), cause: cause() });
        self.log_hidden_error("a stale value", cause);
        self.end.clear();
        Some(value)
    }

    /// Whether the fallback may run. Only a call that declares a limit or a state key is ever told no.
    #[inline(never)]
    pub(in crate::call) fn enter_fallback(&mut self, cause: Cause<'_>) -> bool {
        if !self.redelivery.may_fall_back() {
            return false;
        }
        let execution = &mut self.execution;
        let is_limited = execution.values().fallback_max_concurrent.is_some()
            && execution.enforced_features().has(Features::FALLBACK_LIMIT);
        let has_permit = is_limited && execution.config().limits.fallbacks.try_enter();
        if is_limited && !has_permit {
            if execution.has(Features::FALLBACK_LIMIT) {
                execution.count(Counter::FallbackRejected);
                return false;
            }
            execution.watch(|watch, _| watch.deny_fallback());
        }
        self.stage = Stage::Fallback { has_permit };
        execution.report(|report| report.fell_back = true);
        inner_calls::report_stand_in(execution);
        execution.emit(|| EventKind::Fallback { cause: cause() });
        self.log_hidden_error("the fallback", cause);
        true
    }

    /// Counts the fallback's end. One that was not awaited falls in the bucket of the failure that led to it.
    #[inline(never)]
    pub(in crate::call) fn record_fallback(&mut self, succeeded: bool, was_awaited: bool) {
        if was_awaited {
            self.execution.read_clock();
        }
        match succeeded {
            true => self.leave_fallback(Some(Counter::FallbackSuccess)),
            false => self.leave_fallback(Some(Counter::FallbackFailure)),
        }
    }

    #[inline(always)]
    pub(super) fn leave_fallback(&mut self, counter: Option<Counter>) {
        if let Stage::Fallback { has_permit: true } =
            std::mem::replace(&mut self.stage, Stage::Failed)
        {
            self.execution.config().limits.fallbacks.release();
        }
        match counter {
            Some(Counter::FallbackFailure) => self.end.fail(self.end.stopped()),
            _ => self.end.clear(),
        }
        if let Some(counter) = counter {
            self.execution.count_all(Lane::current(), [counter]);
        }
    }

    #[inline(always)]
    fn log_hidden_error(&self, behind: &str, cause: Cause<'_>) {
        explain::log_hidden_error(&self.execution, behind, cause, || {
            let stopped = self.end.stopped()?;
            match stopped.reason {
                Reason::Open { .. } | Reason::Probing if stopped.by_own_circuit => {
                    Some(circuit_permit::open_circuit(&self.execution))
                }
                Reason::Open { .. } | Reason::Probing => self.attempt.inner.open_circuit(),
                _ => None,
            }
        });
    }
}
