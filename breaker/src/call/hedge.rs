//! A second attempt beside a slow one: whether it starts, and what becomes of the loser.

use std::mem;

use super::places::Limit;
use super::{AttemptState, Call, Stage};
use crate::base::lane::Lane;
use crate::base::time::{FOREVER, Time};
use crate::circuit::Verdict;
use crate::metrics::Counter;
use crate::retry::Hedges;

/// Fewer durations say too little about a percentile.
const FEWEST_DURATIONS: u64 = 20;

/// What a call that has hedged keeps beside its current attempt.
#[derive(Default)]
pub(super) struct Hedging {
    /// It is running.
    other: Option<AttemptState>,
    /// The text of the error with which the other one ended.
    other_failed: Option<String>,
    started: u32,
}

impl Call<'_> {
    fn hedges(&self) -> &Hedges {
        self.config.limits.hedges(self.now)
    }

    #[inline]
    pub(super) fn has_other_attempt(&self) -> bool {
        self.hedging.as_ref().is_some_and(|hedging| hedging.other.is_some())
    }

    pub(super) fn hedges_started(&self) -> u32 {
        self.hedging.as_ref().map_or(0, |hedging| hedging.started)
    }

    /// Makes the other attempt the current one, if there is one.
    pub(super) fn swap_attempts(&mut self) {
        if let Some(other) = self.hedging.as_mut().and_then(|hedging| hedging.other.as_mut()) {
            mem::swap(other, &mut self.attempt);
        }
    }

    /// When the attempt that has just started is due a hedge.
    pub(super) fn plan_hedge(&mut self) -> Time {
        if !self.is_enabled() {
            return Time::NEVER;
        }
        if let Some(hedging) = &mut self.hedging {
            hedging.other_failed = None;
        }
        if self.attempt.number == 1 {
            self.hedges().earn(self.now, Lane::current());
        }
        let recent = |percent| {
            self.hedges().percentile(self.now, || {
                self.config.meter.percentile(percent, FEWEST_DURATIONS, self.now)
            })
        };
        let values = self.values();
        self.now
            + values
                .hedge_after
                .min(values.hedge_after_percentile.and_then(recent).unwrap_or(FOREVER))
    }

    /// Makes a hedge the current attempt, if nothing speaks against it. It never waits, and is never
    /// counted as refused.
    pub(super) fn start_hedge(&mut self, now: Time) -> bool {
        self.now = now;
        // If first attempts always lost, no circuit would ever learn that their backend is dead.
        if self.hedges().lost_in_a_row() >= self.values().min_calls
            || self.circuit().state().refuses()
            || self.config.circuit.state().refuses()
            || Limit::ALL.into_iter().any(|limit| self.auto_is_limiting(limit))
        {
            return false;
        }
        let mut hedge = AttemptState::new(self.attempt.number, now);
        (hedge.time, hedge.is_hedge) = (self.attempt.time, true);
        hedge.hedges_before = self.hedges_started() + 1;
        let admit = || self.take_spare_token();
        if !(self.take_free_places(&mut hedge.places)
            && self.hedges().spend(self.values().hedge_budget_percent, now, Lane::current(), admit))
        {
            hedge.places.leave(&self.config);
            return false;
        }
        // Both were admitted in one generation of the circuit, and a probe is never hedged.
        hedge.ticket = self.attempt.ticket;
        let hedging = self.hedging.get_or_insert_default();
        hedging.started += 1;
        hedging.other = Some(mem::replace(&mut self.attempt, hedge));
        self.count(Counter::Hedge);
        let (group, command) = (&*self.command.name.group, &*self.command.name.name);
        tracing::debug!(target: "breaker", group, command, attempt = self.attempt.ordinal(), "hedging");
        self.start(&mut ());
        true
    }

    /// The current attempt has answered, so the other one has lost.
    #[inline(never)]
    pub(super) fn end_race(&mut self) {
        if !self.attempt.is_hedge {
            self.hedges().first_attempt_answered();
        } else if self.has_other_attempt() {
            self.hedges().first_attempt_lost();
            self.count(Counter::HedgeWin);
        }
        self.cancel_other_attempt(Verdict::Lost);
    }

    pub(super) fn cancel_other_attempt(&mut self, verdict: Verdict) {
        let Some(other) = self.hedging.as_mut().and_then(|hedging| hedging.other.take()) else {
            return;
        };
        let current =
            (mem::replace(&mut self.attempt, other), mem::replace(&mut self.stage, Stage::Running));
        self.record_attempt(Counter::Cancelled, verdict);
        (self.attempt, self.stage) = current;
    }

    /// The current attempt has failed. False if there is no other one to wait for.
    #[inline]
    pub(super) fn go_on_with_other_attempt(
        &mut self,
        failure: impl FnOnce() -> Option<String>,
    ) -> bool {
        let Some(hedging) = &mut self.hedging else { return false };
        let Some(other) = hedging.other.take() else { return false };
        (self.attempt, self.stage) = (other, Stage::Running);
        // The error itself may own a connection that the other attempt is waiting for.
        hedging.other_failed = failure();
        true
    }

    pub(super) fn failure_of_other_attempt(&mut self) -> Option<String> {
        self.hedging.as_mut()?.other_failed.take()
    }
}
