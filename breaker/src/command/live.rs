//! A command's settings in the form that calls use, and the state that they work on.

use std::collections::VecDeque;
use std::ops::Deref;
use std::sync::Arc;

use once_cell::sync::OnceCell;

use super::handle::Command;
use super::hub::Board;
use super::keys::KeyTable;
use super::news::StateChange;
use super::pool::PoolCore;
use crate::base::clock;
use crate::base::lane::Lane;
use crate::base::sync::Mutex;
use crate::base::time::{FOREVER, Nanos, Time};
use crate::base::window::Shape;
use crate::circuit::Circuit;
use crate::limit::{Bulkhead, Rate, RateLimiter};
use crate::metrics::{Counter, Meter};
use crate::retry::{Backoff, Budget};
use crate::settings::{Features, Force, Setting, Settings, Values};

/// A cache line of its own, for what every call writes.
#[repr(align(128))]
pub(crate) struct Apart<T>(T);

impl<T> Deref for Apart<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

/// What outlives every change of settings.
pub(crate) struct Kept {
    pub(crate) bulkhead: Apart<Bulkhead>,
    pub(crate) rate: Apart<RateLimiter>,
    pub(crate) fallbacks: Bulkhead,
    pub(crate) keys: KeyTable,
    budget: OnceCell<Budget>,
    pub(super) history: Mutex<VecDeque<StateChange>>,
    pub(super) state_log: RateLimiter,
    pub(super) hidden_error_log: RateLimiter,
}

impl Kept {
    fn new() -> Self {
        Self {
            bulkhead: Apart(Bulkhead::new()),
            rate: Apart(RateLimiter::default()),
            fallbacks: Bulkhead::new(),
            keys: KeyTable::default(),
            budget: OnceCell::new(),
            history: Mutex::default(),
            state_log: RateLimiter::default(),
            hidden_error_log: RateLimiter::default(),
        }
    }

    pub(crate) fn budget(&self, now: Time) -> &Budget {
        self.budget.get_or_init(|| Budget::new(Lane::count(), now))
    }
}

/// One version of a command's settings. A change replaces it whole.
pub(crate) struct Live {
    pub(crate) values: Values,
    /// It is enabled, not forced, and has no rate limit or retry budget.
    pub(crate) usual: bool,
    pub(crate) rate: Option<Rate>,
    /// Made together with `meter`, so that their windows have the same buckets.
    pub(crate) circuit: Arc<Circuit>,
    pub(crate) meter: Arc<Meter<{ Counter::COUNT }>>,
    pub(crate) pool: Arc<PoolCore>,
    pub(crate) kept: Arc<Kept>,
}

impl Live {
    /// Also puts the new limits and force into the state that it takes over from `old`.
    pub(super) fn new(
        command: &Command,
        given: &Settings,
        board: &Board,
        old: Option<&Self>,
    ) -> Self {
        let (values, now) = (command.target().values(given), clock::now());
        let shape = Shape { length: values.window, buckets: values.window_buckets };
        let (circuit, meter) = match old {
            Some(old) if old.meter.shape() == shape => {
                (Arc::clone(&old.circuit), Arc::clone(&old.meter))
            }
            Some(old) => (
                Arc::new(old.circuit.reshaped(shape, Lane::count(), now)),
                Arc::new(old.meter.reshaped(shape, now)),
            ),
            None => (
                Arc::new(Circuit::new(shape, Lane::count(), now)),
                Arc::new(Meter::new(shape, now)),
            ),
        };
        let live = Self {
            usual: values.enabled
                && values.force == Force::Off
                && values.rate_per_sec.is_none()
                && values.retry_budget_percent.is_none(),
            rate: values.rate_per_sec.map(|rate| Rate::new(rate, values.burst)),
            values,
            circuit,
            meter,
            pool: board.pool_of(command, given),
            kept: old.map_or_else(|| Arc::new(Kept::new()), |old| Arc::clone(&old.kept)),
        };
        if command.declared().health_check.is_some() {
            live.circuit.set_health_lease(live.health_lease());
        }

        let (kept, values) = (&live.kept, &live.values);
        kept.bulkhead.set_limits(values.max_concurrent, values.max_queued);
        kept.fallbacks.set_limits(values.fallback_max_concurrent, 0);
        match (old.and_then(|old| old.rate), live.rate) {
            (Some(before), Some(after)) => kept.rate.change_rate(now, before, after),
            _ => kept.rate.refill(),
        }
        live.circuit.set_force(values.force);
        live
    }

    pub(crate) fn force(given: &Settings) -> Force {
        given.get(Setting::Force).and_then(Force::of).unwrap_or_default()
    }

    /// The longest that a call's attempts and waits can take.
    pub(crate) fn longest_call(&self, features: Features) -> Nanos {
        let values = &self.values;
        let attempts = if features.has(Features::RETRY) { values.max_attempts } else { 1 };
        let longest =
            if features.has(Features::TIMEOUT) { values.timeouts.longest() } else { FOREVER };
        let total =
            if features.has(Features::TOTAL_TIMEOUT) { values.total_timeout } else { FOREVER };
        let waits = Backoff::of(values).wait(attempts, 0.0).saturating_mul((attempts - 1).into());
        longest.saturating_mul(attempts.into()).saturating_add(waits).min(total)
    }
}
