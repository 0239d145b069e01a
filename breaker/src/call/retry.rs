//! Whether a call makes another attempt, and the wait before it.

use std::task::{Poll, ready};
use std::time::Duration;

use super::waiter::Waiter;
use super::{AttemptState, Call, Stage};
use crate::base::clock;
use crate::base::lane::Lane;
use crate::base::time::{Nanos, nanos};
use crate::circuit::State;
use crate::events::EventKind;
use crate::metrics::Counter;
use crate::retry::Backoff;
use crate::settings::Features;

impl Call<'_> {
    /// Sets up the wait for another attempt, unless that is pointless or cannot be afforded.
    pub(super) fn plan_retry(&mut self, asked_by_server: Option<Duration>) -> bool {
        let (values, number) = (self.values(), self.attempt.number);
        if !self.has(Features::RETRY)
            || self.stateful.is_some()
            || number >= values.max_attempts
            || self.circuit_has_opened()
        {
            return false;
        }
        let own_wait = self.backoff(asked_by_server);
        let held_back = self.held_back_for();
        let wait = if held_back > own_wait { self.spread(held_back) } else { own_wait };
        let affordable =
            |percent| self.config.limits.budget(self.now).spend(self.now, percent, Lane::current());
        if !self.may_wait(wait) || !values.retry_budget_percent.is_none_or(affordable) {
            return false;
        }
        self.schedule_retry(wait);
        true
    }

    pub(super) fn schedule_retry(&mut self, wait: Nanos) {
        self.attempt = AttemptState::new(self.attempt.number + 1, self.now + wait);
        self.attempt.hedges_before = self.hedges_started();
        self.stage = Stage::Backoff;
        self.count(Counter::Retry);
        let (group, command) = (&*self.command.name.group, &*self.command.name.name);
        let (attempt, wait) = (self.attempt.ordinal(), Duration::from_nanos(wait));
        tracing::debug!(target: "breaker", group, command, attempt, ?wait, "retrying");
        self.emit(|| EventKind::Retrying { attempt, wait });
    }

    /// The wait after the current attempt.
    pub(super) fn backoff(&self, asked_by_server: Option<Duration>) -> Nanos {
        match asked_by_server.map_or(0, nanos) {
            // A date in the past gives zero too, and must not make a busy loop.
            0 => Backoff::of(self.values()).wait(self.attempt.number, fastrand::f64()),
            asked => self.spread(asked),
        }
    }

    /// Whether any attempt that is left could begin after an inner command's `retry_after`.
    pub(super) fn can_outwait(&self, retry_after: Nanos, asked: Option<Duration>) -> bool {
        let (values, number) = (self.values(), self.attempt.number);
        let left = values.max_attempts.saturating_sub(number);
        let running = self.now.since(self.attempt.started).saturating_mul(left.into());
        let waits = Backoff::of(values)
            .longest_waits(number, left)
            .max(asked.map_or(0, nanos).saturating_mul(left.into()));
        retry_after <= waits.saturating_add(running) && retry_after < self.time_for_retries()
    }

    fn time_for_retries(&self) -> Nanos {
        self.last_deadline().since(self.now)
    }

    pub(super) fn may_wait(&self, wait: Nanos) -> bool {
        wait <= self.values().retry_max_delay && wait < self.time_for_retries()
    }

    /// Adds jitter to a server's wait, but leaves the attempt half of the time after that wait.
    fn spread(&self, asked: Nanos) -> Nanos {
        let longest = asked.midpoint(self.time_for_retries());
        Backoff::of(self.values()).spread(asked, longest, fastrand::f64())
    }

    fn circuit_has_opened(&self) -> bool {
        self.has(Features::CIRCUIT)
            && (self.circuit().state().refuses()
                || self.config.circuit.state() == State::ForcedOpen)
    }

    #[inline]
    pub(super) fn back_off(&mut self, waiter: &mut Waiter<'_, '_>) -> Poll<()> {
        match self.stage {
            Stage::Backoff | Stage::Yielding => self.wait_for_retry(waiter),
            _ => Poll::Ready(()),
        }
    }

    #[inline(never)]
    fn wait_for_retry(&mut self, waiter: &mut Waiter<'_, '_>) -> Poll<()> {
        if self.attempt.began > self.now {
            ready!(waiter.until(self.attempt.began, |_| Poll::<()>::Pending));
        } else if self.stage == Stage::Backoff {
            // With no delay it still yields once, so that instant failures cannot hog the thread.
            self.stage = Stage::Yielding;
            ready!(waiter.yield_now());
        }
        // The calls that were under way beside this one have each put the end of the hold later.
        let held_back = self.held_back_for();
        if self.now + held_back > self.attempt.began && self.may_wait(held_back) {
            self.attempt.began = self.now + self.spread(held_back);
            return self.wait_for_retry(waiter);
        }
        (self.now, self.stage) = (clock::now(), Stage::Admitting);
        Poll::Ready(())
    }
}
