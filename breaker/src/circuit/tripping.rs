//! How a closed circuit counts outcomes, and finds that it has to open.

use std::sync::Arc;

use super::Verdict;
use super::controller::{BELOW_MIN_CALLS, CLOSED, Circuit, Shared, UNTROUBLED};
use super::rules::{FailureRule, Trip, has_stopped_answering, is_worth_waiting_out, trips_on};
use crate::base::lane::Lane;
use crate::base::sync::{Ordering, fence};
use crate::base::time::Time;
use crate::base::window::Tick;
use crate::settings::Values;

const CALLS: usize = 0;
const FAILURES: usize = 1;
const SLOW: usize = 2;

/// With fewer failures in a row, a backend that gets few calls may just have been unlucky.
const SEEMS_DEAD_AFTER: u32 = 3;

/// A body on a thread or in a task that has timed out, and still holds its places.
pub(crate) struct StuckBody(Arc<Shared>);

impl Drop for StuckBody {
    fn drop(&mut self) {
        self.0.stuck_bodies.fetch_sub(1, Ordering::Relaxed);
    }
}

impl Circuit {
    #[inline(always)]
    pub(super) fn record_success(&self, generation: u64, now: Time, values: &Values, lane: Lane) {
        if self.gate() != (CLOSED, generation) {
            return;
        }
        self.window.add(lane, self.window.tick(now, generation), CALLS);
        // Pairs with the fence in `window_trips`: either that sum holds this call, or we see its warning.
        fence(Ordering::SeqCst);
        if !self.may_skip_judging(now, values)
            || self.shared.failures_in_a_row.load(Ordering::Relaxed) != 0
        {
            self.judge_success(generation, now, values);
        }
    }

    #[inline(always)]
    fn may_skip_judging(&self, now: Time, values: &Values) -> bool {
        let successes_unjudged_until = self.successes_unjudged_until.load(Ordering::Relaxed);
        successes_unjudged_until == UNTROUBLED
            || (now.0 < successes_unjudged_until
                && self.watched_min_calls.load(Ordering::Relaxed) == values.min_calls)
    }

    #[inline(never)]
    fn judge_success(&self, generation: u64, now: Time, values: &Values) {
        self.locked(|machine| {
            if machine.heeds(generation) {
                self.shared.failures_in_a_row.store(0, Ordering::Relaxed);
                machine.limited = 0;
                if !self.may_skip_judging(now, values)
                    && let Some(trip) = self.window_trips(generation, false, now, values)
                    && self.stands(trip, values)
                {
                    machine.open(trip, now, values);
                }
            }
        });
    }

    #[inline(never)]
    pub(super) fn record_locked(
        &self,
        generation: u64,
        verdict: Verdict,
        slow: bool,
        now: Time,
        values: &Values,
        lane: Lane,
    ) {
        self.locked(|machine| {
            if !machine.heeds(generation) {
                return;
            }
            if verdict == Verdict::Success {
                machine.limited = 0;
            }
            let failed = verdict == Verdict::Failure;
            let tick = self.window.tick(now, generation);
            for (counter, counts) in [(CALLS, true), (FAILURES, failed), (SLOW, slow)] {
                if counts {
                    self.window.add(lane, tick, counter);
                }
            }
            let trips = || match &self.last_calls {
                Some(last_calls) => last_calls.lock().add(generation, failed, slow, values),
                None => self.window_trips(generation, true, now, values),
            };
            let trips = || trips().filter(|trip| self.stands(*trip, values));
            if let Some(trip) = self.completes_a_row(verdict, tick, values).or_else(trips) {
                machine.open(trip, now, values);
            }
        });
    }

    pub(crate) fn set_failure_rule(&self, rule: FailureRule) {
        if self.shared.failure_rule.load(Ordering::Relaxed) != rule as u32 {
            self.shared.failure_rule.store(rule as u32, Ordering::Relaxed);
        }
    }

    fn stands(&self, trip: Trip, values: &Values) -> bool {
        let Trip::Failures { failures, calls } = trip else { return true };
        let rule = self.shared.failure_rule.load(Ordering::Relaxed);
        let row = self.shared.failures_in_a_row.load(Ordering::Relaxed);
        rule == FailureRule::Share as u32
            || rule == FailureRule::ShareAndRow as u32
                && has_stopped_answering(values, calls, failures, row)
    }

    fn completes_a_row(&self, verdict: Verdict, tick: Tick, values: &Values) -> Option<Trip> {
        let row = &self.shared.failures_in_a_row;
        let length = row.load(Ordering::Relaxed).saturating_add(1);
        match verdict {
            Verdict::Failure => row.store(length, Ordering::Relaxed),
            Verdict::Success => row.store(0, Ordering::Relaxed),
            _ => {}
        }
        let is_complete = values.consecutive_failures.is_some_and(|limit| length >= limit)
            || values.wait > 0 && is_worth_waiting_out(values, self.window.sum(tick), length);
        (verdict == Verdict::Failure && is_complete).then_some(Trip::InARow(length))
    }

    /// A small limit lets too few calls through to fill a window, so those that it keeps from a
    /// backend that seems dead make up the number.
    #[inline(never)]
    pub(crate) fn record_limited(&self, generation: u64, count: u32, now: Time, values: &Values) {
        let stuck = self.has_stuck_body();
        if !stuck && self.shared.failures_in_a_row.load(Ordering::Relaxed) < SEEMS_DEAD_AFTER {
            return;
        }
        self.locked(|machine| {
            if !machine.heeds(generation) {
                return;
            }
            let [calls, failures, _] = self.window.sum(self.window.tick(now, generation));
            let seems_dead = calls == failures && (stuck || failures > 0);
            machine.limited = if seems_dead { machine.limited + u64::from(count) } else { 0 };
            let unanswered = failures + machine.limited;
            if seems_dead && trips_on(values, unanswered, unanswered, 0).is_some() {
                machine.open(Trip::Unanswered { failures, limited: machine.limited }, now, values);
            }
        });
    }

    /// A failure that may be one caller's own opens the circuit only if nobody is served.
    #[inline(never)]
    pub(super) fn record_doubtful(
        &self,
        generation: u64,
        verdict: Verdict,
        now: Time,
        values: &Values,
    ) {
        self.locked(|machine| {
            if !machine.heeds(generation) {
                return;
            }
            if verdict == Verdict::Throttled {
                self.shared.failures_in_a_row.store(0, Ordering::Relaxed);
            }
            let [calls, failures, _] = self.window.sum(self.window.tick(now, generation));
            if calls != failures {
                machine.doubtful = 0;
                return;
            }
            // A success may have left the window since an older one.
            if now.since(machine.doubtful_since) >= values.window {
                machine.doubtful = 0;
            }
            let has_lasted = machine.add_doubtful(now, values);
            let all = failures + u64::from(machine.doubtful);
            if has_lasted && trips_on(values, all, all, 0).is_some() {
                machine.open(Trip::NoSuccess { calls: all }, now, values);
            }
        });
    }

    pub(crate) fn failure_share(&self, now: Time) -> f64 {
        let [calls, failures, _] = self.window.sum(self.window.tick(now, self.gate().1));
        failures as f64 / calls.max(1) as f64
    }

    pub(crate) fn last_call_failed(&self) -> bool {
        self.shared.failures_in_a_row.load(Ordering::Relaxed) != 0
    }

    pub(crate) fn stuck_body(&self) -> StuckBody {
        self.shared.stuck_bodies.fetch_add(1, Ordering::Relaxed);
        StuckBody(Arc::clone(&self.shared))
    }

    pub(super) fn has_stuck_body(&self) -> bool {
        self.shared.stuck_bodies.load(Ordering::Relaxed) != 0
    }

    /// Whether the window trips the circuit. It also tells successes when they next have to ask.
    fn window_trips(
        &self,
        generation: u64,
        after_trouble: bool,
        now: Time,
        values: &Values,
    ) -> Option<Trip> {
        let same_min_calls = self.watched_min_calls.load(Ordering::Relaxed) == values.min_calls;
        let successes_unjudged_until = self.successes_unjudged_until.load(Ordering::Relaxed);
        let tick = self.window.tick(now, generation);
        let still_unjudged = same_min_calls
            && successes_unjudged_until != UNTROUBLED
            && now.0 < successes_unjudged_until;
        if !still_unjudged {
            self.successes_unjudged_until.store(BELOW_MIN_CALLS, Ordering::Relaxed);
            self.watched_min_calls.store(values.min_calls, Ordering::Relaxed);
            fence(Ordering::SeqCst);
        }
        let [calls, failures, slow] = self.window.sum(tick);
        let next = match (failures + slow, calls >= values.min_calls.into()) {
            (0, _) => UNTROUBLED,
            (_, true) => self.window.end_of_bucket(now).0,
            (_, false) => BELOW_MIN_CALLS,
        };
        if !still_unjudged || next != successes_unjudged_until {
            self.successes_unjudged_until.store(next, Ordering::Relaxed);
        }
        // Racing successes can step over `min_calls` together, so the last look counts too.
        let was_below = same_min_calls && successes_unjudged_until == BELOW_MIN_CALLS;
        let due = after_trouble || was_below || calls == u64::from(values.min_calls);
        trips_on(values, calls, failures, slow).filter(|_| due)
    }
}
