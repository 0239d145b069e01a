//! Injects faults between an attempt's admission and its body, so that all else reacts as to a real one.

use std::task::{Poll, ready};

use super::earlier::{HoldsOutcome, Step};
use super::waiter::Waiter;
use super::{Call, Describe, Stop};
use crate::base::time::Time;
use crate::error::{ErrorKind, Failure, Reason};
use crate::metrics::Counter;
use crate::settings::{Features, Setting};

/// What is still to be done to an attempt.
#[derive(Default)]
pub(super) struct Fault {
    delay_until: Option<Time>,
    error: Option<Injected>,
}

#[derive(Clone, Copy)]
pub(super) struct Injected;

impl Call<'_> {
    #[inline]
    pub(super) fn draw_fault(&mut self) {
        if !self.config.faults.is_empty() {
            self.draw();
        }
    }

    #[cold]
    fn draw(&mut self) {
        let percent = |setting| self.config.faults.percent(setting, self.now);
        let [delay_percent, error_percent] =
            [Setting::ChaosDelayPercent, Setting::ChaosErrorPercent].map(percent);
        let [delays, errs] =
            [delay_percent, error_percent].map(|percent| fastrand::f64() * 100.0 < percent);
        let will_retry =
            self.stateful.is_none() && self.attempt.number < self.values().max_attempts;
        let errs = errs && (self.can_end_in_our_error() || will_retry);
        if delays {
            self.attempt.fault.delay_until = Some(self.now + self.values().chaos_delay);
            self.count(Counter::InjectedDelay);
        }
        self.attempt.fault.error = errs.then_some(Injected);
        if (delays || errs) && self.config.may_log_fault(self.now) {
            let (group, command) = (&*self.command.name.group, &*self.command.name.name);
            tracing::warn!(
                target: "breaker", group, command, error_percent, delay_percent,
                "faults are being injected on purpose (logged at most every 10 s)",
            );
        }
    }

    /// The error type of a lone `#[retry]` need have no room for one.
    fn can_end_in_our_error(&self) -> bool {
        self.can_be_stopped() || self.has(Features::FALLBACK) && self.stateful.is_none()
    }

    /// The end of the delay that still holds the body back, if one does.
    #[inline]
    pub(super) fn fault_at(&mut self, now: Time) -> Result<Option<Time>, Stop> {
        let fault = &mut self.attempt.fault;
        fault.delay_until = fault.delay_until.filter(|until| now < *until);
        match (fault.delay_until, fault.error) {
            (None, Some(error)) => Err(Stop::Injected(error)),
            (until, _) => Ok(until),
        }
    }

    /// A race asks `fault_at` itself, so that a hedge can start during the delay.
    #[inline]
    pub(super) fn poll_fault(&mut self, waiter: &mut Waiter<'_, '_>) -> Poll<Result<(), Stop>> {
        if self.has(Features::HEDGE) {
            return Poll::Ready(Ok(()));
        }
        if let Some(until) = self.fault_at(self.now)? {
            let deadline = self.attempt.time.deadline();
            self.prepare_to_wait();
            ready!(waiter.until(until.min(deadline), |_| Poll::<()>::Pending));
            if until >= deadline {
                return Poll::Ready(Err(Stop::TimedOut));
            }
            self.fault_at(until)?;
        }
        Poll::Ready(Ok(()))
    }

    /// No pattern can match it, so it is always worth a retry.
    #[cold]
    pub(super) fn judge_injected<T, E>(
        &mut self,
        _: Injected,
        describe: Describe<E>,
        earlier: &mut dyn HoldsOutcome<T, E>,
    ) -> Step<T, E> {
        let text = || Some(Reason::Injected.to_string());
        self.fail(Some(ErrorKind::Injected), &text);
        self.count(Counter::InjectedError);
        self.count_against_state_key(true, None);
        if self.go_on_with_other_attempt(text) {
            return Step::Retry;
        }
        let step = Step::Failed(Failure::Breaker(self.error(Reason::Injected)));
        if self.plan_retry(None) {
            earlier.hold(step, describe);
        } else if self.can_end_in_our_error() {
            return step;
        } else {
            self.schedule_retry(0);
        }
        Step::Retry
    }
}
