//! Injects faults between an attempt's admission and its body, so that all else reacts as to a real one.

use crate::base::time::Time;
use crate::call::execution::Execution;
use crate::call::result::attempt_result::Stop;
use crate::context;
use crate::metrics::Counter;
use crate::settings::Setting;

/// What is still to be done to an attempt.
#[derive(Default)]
pub(crate) struct Fault {
    /// In the past if there is no delay.
    delay_until: u64,
    is_error: bool,
    is_delay: bool,
}

impl Fault {
    /// `may_fail` tells whether an injected error could be retried or given to somebody.
    #[inline]
    pub(crate) fn draw(
        &mut self,
        execution: &mut Execution<'_>,
        may_fail: impl FnOnce(&Execution<'_>) -> bool,
    ) {
        if !execution.config().faults.is_empty() {
            let may_fail = may_fail(execution);
            self.draw_by_shares(execution, may_fail);
        }
    }

    #[cold]
    fn draw_by_shares(&mut self, execution: &mut Execution<'_>, may_fail: bool) {
        let now = execution.now();
        let percent = |setting| execution.config().faults.percent(setting, now);
        let [delay_percent, error_percent] =
            [Setting::ChaosDelayPercent, Setting::ChaosErrorPercent].map(percent);
        let [delays, errs] =
            [delay_percent, error_percent].map(|percent| fastrand::f64() * 100.0 < percent);
        (self.is_error, self.is_delay) = (errs && may_fail, delays);
        if self.was_injected() {
            context::tell_attempts(|stats| stats.had_fault = true);
        }
        if delays {
            self.delay_until = (now + execution.values().chaos_delay).0;
            execution.count(Counter::InjectedDelay);
        }
        if self.was_injected() && execution.config().may_log_fault(now) {
            let (group, command) = (&*execution.name().group, &*execution.name().name);
            tracing::warn!(
                target: "breaker", group, command, error_percent, delay_percent,
                "faults are being injected on purpose (logged at most every 10 s)",
            );
        }
    }

    pub(crate) fn was_injected(&self) -> bool {
        self.is_error || self.is_delay
    }

    #[inline]
    pub(crate) fn holds_body_back(&self) -> bool {
        self.is_error || self.delay_until != 0
    }

    /// The end of the delay that still holds the body back, if one does.
    #[inline]
    pub(crate) fn at(&mut self, now: Time) -> Result<Option<Time>, Stop> {
        if now.0 < self.delay_until {
            return Ok(Some(Time(self.delay_until)));
        }
        self.delay_until = 0;
        if self.is_error { Err(Stop::Injected) } else { Ok(None) }
    }
}
