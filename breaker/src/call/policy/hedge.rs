//! A second attempt beside a slow one: whether it starts, and what becomes of the other.

use std::mem;

use super::reservation::take_spare_tokens;
use crate::base::cold::Cold;
use crate::base::lane::Lane;
use crate::base::time::{FOREVER, Nanos, Time};
use crate::call::execution::Execution;
use crate::metrics::Counter;
use crate::retry::Hedges;

/// Fewer durations say too little about a percentile.
const FEWEST_DURATIONS: u64 = 20;

/// What a call that has hedged keeps beside its current attempt, which is an `A`.
pub(crate) struct Hedge<A>(Cold<Box<Hedged<A>>>);

struct Hedged<A> {
    /// It is running.
    other: Option<A>,
    /// The text of the error with which the other one ended.
    other_failed: Option<String>,
    started: u32,
}

impl<A> Default for Hedge<A> {
    #[inline]
    fn default() -> Self {
        Self(Cold::default())
    }
}

impl<A> Hedge<A> {
    /// When the attempt with this `number`, which has just started, is due a hedge.
    pub(crate) fn plan(&mut self, execution: &Execution<'_>, number: u32) -> Time {
        if let Some(hedged) = &mut *self.0 {
            hedged.other_failed = None;
        }
        let (key, values, now) = (execution.key_hedges(), execution.values(), execution.now());
        let (all, meter) = (execution.config().limits.hedges(now), &execution.config().meter);
        if number == 1 {
            all.earn(now, Lane::current());
            key.inspect(|key| key.hedges.earn(now, Lane::current()));
        }
        let of_key =
            |percent| key?.hedges.percentile(now, || key?.percentile(percent, FEWEST_DURATIONS));
        let of_all =
            |percent| all.percentile(now, || meter.percentile(percent, FEWEST_DURATIONS, now));
        let recent = |percent| of_key(percent).or_else(|| of_all(percent));
        now + values
            .hedge_after
            .min(values.hedge_after_percentile.and_then(recent).unwrap_or(FOREVER))
    }

    /// Makes `hedge` the current attempt, and that the other one.
    pub(crate) fn start(&mut self, current: &mut A, hedge: A) {
        let hedged = self.0.get_or_insert_with(|| {
            Box::new(Hedged { other: None, other_failed: None, started: 0 })
        });
        hedged.started += 1;
        hedged.other = Some(mem::replace(current, hedge));
    }

    #[inline]
    pub(crate) fn started(&self) -> u32 {
        self.0.as_ref().map_or(0, |hedged| hedged.started)
    }

    #[inline]
    pub(crate) fn has_other(&self) -> bool {
        self.0.as_ref().is_some_and(|hedged| hedged.other.is_some())
    }

    /// Makes the other attempt the current one, if there is one.
    pub(crate) fn swap(&mut self, current: &mut A) {
        if let Some(other) = self.0.as_mut().and_then(|hedged| hedged.other.as_mut()) {
            mem::swap(other, current);
        }
    }

    /// The current attempt, which may be the hedge, has answered.
    pub(crate) fn record_winner(&self, execution: &mut Execution<'_>, is_hedge: bool) {
        if !is_hedge {
            hedges(execution).first_attempt_answered();
        } else if self.has_other() {
            hedges(execution).first_attempt_lost();
            execution.count(Counter::HedgeWin);
        }
    }

    pub(crate) fn take_other(&mut self) -> Option<A> {
        self.0.as_mut()?.other.take()
    }

    /// The current attempt has failed. False if there is no other one to wait for.
    #[inline]
    pub(crate) fn go_on_with_other(
        &mut self,
        current: &mut A,
        failure: impl FnOnce() -> Option<String>,
    ) -> bool {
        let Some(hedged) = &mut *self.0 else { return false };
        let Some(other) = hedged.other.take() else { return false };
        *current = other;
        // The error itself may own a connection that the other attempt is waiting for.
        hedged.other_failed = failure();
        true
    }

    pub(crate) fn take_failure_of_other(&mut self) -> Option<String> {
        self.0.as_mut()?.other_failed.take()
    }
}

/// Whether the backend is well enough for a hedge.
pub(crate) fn is_advisable(execution: &Execution<'_>) -> bool {
    // If first attempts always lost, no circuit would ever learn that their backend is dead.
    hedges(execution).lost_in_a_row() < execution.values().min_calls
        && !execution.circuit().state().refuses()
        && !execution.config().circuit.state().refuses()
}

/// Takes a hedge from the budgets of the key and the command, and a token from the rate limit, or none of them.
pub(crate) fn try_afford(execution: &Execution<'_>) -> bool {
    let (percent, now) = (execution.values().hedge_budget_percent, execution.now());
    let (all, lane) = (execution.config().limits.hedges(now), Lane::current());
    let spend = || all.spend(percent, now, lane, || take_spare_tokens(execution));
    execution.key_hedges().map_or_else(spend, |key| key.hedges.spend(percent, now, lane, spend))
}

/// An attempt has ended, which counts in its key's percentile. The command's comes from its meter.
#[inline(never)]
pub(crate) fn record_duration(execution: &Execution<'_>, took: Nanos) {
    execution.key_hedges().inspect(|key| key.add(took));
}

/// Those of the attempt's circuit: the key's, or else the command's.
fn hedges<'e>(execution: &'e Execution<'_>) -> &'e Hedges {
    let all = || execution.config().limits.hedges(execution.now());
    execution.key_hedges().map_or_else(all, |key| &key.hedges)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Settings;
    use crate::base::time::MILLISECOND;
    use crate::settings::Features;

    fn execution() -> Execution<'static> {
        let settings = Settings::new().min_calls(2).hedge(crate::Hedge::new().after_ms(20));
        Execution::for_test(settings, Features::HEDGE)
    }

    #[test]
    fn the_call_goes_on_with_the_other_attempt_and_keeps_the_failure() {
        let (execution, mut hedge, mut current) = (execution(), Hedge::default(), "first");
        assert_eq!(hedge.plan(&execution, 1), execution.now() + 20 * MILLISECOND);
        hedge.start(&mut current, "hedge");
        hedge.swap(&mut current);
        assert_eq!((current, hedge.started()), ("first", 1));

        assert!(hedge.go_on_with_other(&mut current, || Some("down".to_owned())));
        assert!(!hedge.go_on_with_other(&mut current, || None));
        assert_eq!((current, hedge.take_failure_of_other().as_deref()), ("hedge", Some("down")));
    }

    #[test]
    fn hedging_stops_while_first_attempts_always_lose() {
        let (mut execution, mut hedge) = (execution(), Hedge::default());
        hedge.start(&mut "first", "hedge");
        let advised = [true, true, false].map(|is_hedge| {
            hedge.record_winner(&mut execution, is_hedge);
            is_advisable(&execution)
        });
        assert_eq!((advised, execution.totals().hedge_wins), ([true, false, true], 2));
    }
}
