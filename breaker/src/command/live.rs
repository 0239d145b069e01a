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
use crate::base::time::{FOREVER, MILLISECOND, Nanos, Time};
use crate::base::window::Shape;
use crate::circuit::{Circuit, Rules};
use crate::limit::{Bulkhead, Rate, RateLimiter};
use crate::metrics::{Counter, Meter};
use crate::retry::{Backoff, Budget};
use crate::settings::{Features, Force, Setting, Settings, Target, Value};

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

pub(crate) struct RetryRules {
    pub(crate) max_attempts: u32,
    pub(crate) backoff: Backoff,
    /// `None` leaves it to whether the call has an `on` pattern.
    pub(crate) on_timeout: Option<bool>,
    pub(crate) budget_percent: Option<u32>,
}

/// One version of a command's settings. A change replaces it whole.
pub(crate) struct Live {
    pub(crate) enabled: bool,
    /// It is enabled, not forced, and has no rate limit or retry budget.
    pub(crate) usual: bool,
    pub(crate) cache: bool,
    /// Never empty.
    timeouts: Box<[Nanos]>,
    pub(crate) first_timeout: Nanos,
    pub(crate) total_timeout: Nanos,
    pub(crate) rules: Rules,
    pub(crate) retry: RetryRules,
    pub(crate) limited: bool,
    pub(crate) fallbacks_limited: bool,
    pub(crate) rate: Option<Rate>,
    pub(crate) max_keys: usize,
    /// Made together with `meter`, so that their windows have the same buckets.
    pub(crate) circuit: Arc<Circuit>,
    pub(crate) meter: Arc<Meter<{ Counter::COUNT }>>,
    pub(crate) pool: Arc<PoolCore>,
    pub(crate) kept: Arc<Kept>,
}

struct Reader<'a>(Target<'a>, &'a Settings);

impl Reader<'_> {
    fn real(&self, setting: Setting) -> f64 {
        self.0.number(self.1, setting).unwrap_or_default()
    }

    fn optional(&self, setting: Setting) -> Option<u32> {
        self.0.number(self.1, setting).map(|number| number as u32)
    }

    fn whole(&self, setting: Setting) -> u32 {
        self.real(setting) as u32
    }

    fn span(&self, setting: Setting) -> Nanos {
        self.optional(setting).map_or(FOREVER, |ms| Nanos::from(ms) * MILLISECOND)
    }

    fn flag(&self, setting: Setting) -> bool {
        self.0.value(self.1, setting) == Value::Bool(true)
    }

    fn timeouts(&self) -> Box<[Nanos]> {
        match self.0.value(self.1, Setting::TimeoutMs) {
            Value::List(each) => each.iter().map(|ms| *ms as Nanos * MILLISECOND).collect(),
            _ => Box::new([self.span(Setting::TimeoutMs)]),
        }
    }

    fn circuit_rules(&self) -> Rules {
        Rules {
            min_calls: self.whole(Setting::MinCalls),
            min_failures: self.whole(Setting::MinFailures),
            failure_percent: self.whole(Setting::FailurePercent),
            consecutive_failures: self.optional(Setting::ConsecutiveFailures),
            slow: self.span(Setting::SlowMs),
            slow_percent: self.whole(Setting::SlowPercent),
            open: self.span(Setting::OpenMs),
            probes: self.whole(Setting::Probes),
            force: Live::force(self.1),
            health_lease: 0,
        }
    }

    fn retry_rules(&self) -> RetryRules {
        RetryRules {
            max_attempts: self.whole(Setting::RetryMaxAttempts),
            backoff: Backoff {
                delay: self.span(Setting::RetryDelayMs),
                multiplier: self.real(Setting::RetryMultiplier),
                max_delay: self.span(Setting::RetryMaxDelayMs),
                jitter: self.real(Setting::RetryJitter),
            },
            on_timeout: self.1.get(Setting::RetryOnTimeout).map(|on| *on == Value::Bool(true)),
            budget_percent: self.optional(Setting::RetryBudgetPercent),
        }
    }
}

impl Live {
    /// Also puts the new limits and force into the state that it takes over from `old`.
    pub(super) fn new(
        command: &Command,
        given: &Settings,
        board: &Board,
        old: Option<&Self>,
    ) -> Self {
        let read = Reader(command.target(), given);
        let now = clock::now();
        let shape = Shape {
            length: read.span(Setting::WindowMs),
            buckets: read.whole(Setting::WindowBuckets),
        };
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
        let rate = read.0.number(given, Setting::RatePerSec);
        let timeouts = read.timeouts();
        let mut live = Self {
            enabled: read.flag(Setting::Enabled),
            usual: false,
            cache: read.flag(Setting::Cache),
            first_timeout: timeouts[0],
            timeouts,
            total_timeout: read.span(Setting::TotalTimeoutMs),
            rules: read.circuit_rules(),
            retry: read.retry_rules(),
            limited: read.optional(Setting::MaxConcurrent).is_some(),
            fallbacks_limited: read.optional(Setting::FallbackMaxConcurrent).is_some(),
            rate: rate.map(|rate| Rate::new(rate, read.whole(Setting::Burst))),
            max_keys: read.whole(Setting::MaxKeys) as usize,
            circuit,
            meter,
            pool: board.pool_of(command, given),
            kept: old.map_or_else(|| Arc::new(Kept::new()), |old| Arc::clone(&old.kept)),
        };
        if command.declared().health_check.is_some() {
            live.rules.health_lease = live.health_lease();
        }

        live.usual = live.enabled
            && live.rules.force == Force::Off
            && live.rate.is_none()
            && live.retry.budget_percent.is_none();

        let kept = &live.kept;
        kept.bulkhead
            .set_limits(read.optional(Setting::MaxConcurrent), read.whole(Setting::MaxQueued));
        kept.fallbacks.set_limits(read.optional(Setting::FallbackMaxConcurrent), 0);
        match (old.and_then(|old| old.rate), live.rate) {
            (Some(before), Some(after)) => kept.rate.change_rate(now, before, after),
            _ => kept.rate.refill(),
        }
        live.circuit.set_force(live.rules.force);
        live
    }

    pub(crate) fn force(given: &Settings) -> Force {
        given.get(Setting::Force).and_then(Force::of).unwrap_or_default()
    }

    #[inline]
    pub(crate) fn timeout(&self, attempt: u32) -> Nanos {
        self.timeouts[(attempt as usize).min(self.timeouts.len()) - 1]
    }

    /// The longest that a call's attempts and waits can take.
    pub(crate) fn longest_call(&self, features: Features) -> Nanos {
        let attempts = if features.has(Features::RETRY) { self.retry.max_attempts } else { 1 };
        let longest =
            self.timeouts.iter().copied().max().filter(|_| features.has(Features::TIMEOUT));
        let total =
            if features.has(Features::TOTAL_TIMEOUT) { self.total_timeout } else { FOREVER };
        let waits = self.retry.backoff.wait(attempts, 0.0).saturating_mul((attempts - 1).into());
        longest.unwrap_or(FOREVER).saturating_mul(attempts.into()).saturating_add(waits).min(total)
    }
}
