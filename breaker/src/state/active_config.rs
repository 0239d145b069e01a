//! One version of a command's settings, and the state that calls under it work on.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::by_key::{ByKey, Failures, LastAnswer};
use super::errors::RecentErrors;
use super::history::History;
use super::incident::IncidentLog;
use super::key_circuit::KeyCircuit;
use super::keys::KeyTable;
use super::limits::Limits;
use super::pool::PoolState;
use super::removals::Removals;
use super::shadow::Shadow;
use crate::base::clock;
use crate::base::expiring::{Bounds, ExpiringMap};
use crate::base::key::Fingerprint;
use crate::base::lane::{Lane, Lanes};
use crate::base::sync::{Mutex, Ordering};
use crate::base::time::{FOREVER, Nanos, Time};
use crate::base::window::Shape;
use crate::circuit::Circuit;
use crate::limit::auto::LimitSettings;
use crate::limit::{Rate, RateLimiter};
use crate::metrics::{Counter, Meter, WatchReport};
use crate::retry::Backoff;
use crate::settings::{
    CallValues, Faults, Features, ForcedKeys, MaxConcurrent, PerCall, Setting, Settings, Values,
};

/// After this many health checks in a row that hung or panicked, a user's call probes instead.
pub(super) const SILENT_CHECKS: u32 = 3;

/// What the layers of settings give a command.
pub(crate) struct ResolvedSettings {
    pub(crate) settings: Settings,
    pub(crate) overruled: PerCall,
    pub(crate) forced_keys: ForcedKeys,
    pub(crate) faults: Faults,
    pub(crate) pool: Arc<PoolState>,
    pub(crate) in_fleet: bool,
}

/// A change of settings replaces this whole. The new one shares the state that is still right.
pub(crate) struct ActiveConfig {
    pub(crate) values: Values,
    /// By `rate_per_sec` alone.
    own_rate: Option<Rate>,
    pub(crate) key_rate: Option<Rate>,
    /// Whether it has a rate or `wait_ms`, or is watched.
    pub(crate) takes_turns: bool,
    /// Whether an attempt's time begins only once it has waited.
    pub(crate) defers_timeout: bool,
    /// The settings for which a call's own value does not count.
    pub(crate) overruled: PerCall,
    /// If not, that cap rises to a call's own `delay_ms`, as it does to the command's.
    pub(crate) has_max_delay: bool,
    pub(crate) has_forced_keys: bool,
    in_fleet: bool,
    pub(crate) faults: Faults,
    pub(crate) circuit: Arc<Circuit>,
    pub(crate) meter: Arc<Meter<{ Counter::COUNT }, { Counter::FIRST_RARE }>>,
    pub(crate) pool: Arc<PoolState>,
    pub(crate) limits: Arc<Limits>,
    pub(crate) keys: Arc<KeyTable>,
    pub(super) by_key: Arc<ByKey>,
    pub(crate) reports: Arc<Reports>,
    /// Unless the rules are enforced.
    pub(crate) shadow: Option<Arc<Shadow>>,
    /// Empty in a copy.
    copies: Lanes<Arc<Self>>,
}

/// What a command keeps for operators, and has told them.
#[derive(Default)]
pub(crate) struct Reports {
    pub(crate) history: Mutex<History>,
    pub(crate) errors: RecentErrors,
    pub(super) incidents: IncidentLog,
    pub(super) state_log: RateLimiter,
    /// For the end of a limit, and for its beginning.
    pub(super) limit_logs: [RateLimiter; 2],
    pub(super) hidden_error_log: RateLimiter,
    pub(super) fault_log: RateLimiter,
    pub(super) runtime_behind_log: RateLimiter,
    pub(super) watch_log: RateLimiter,
    /// The report of a watch that a change of settings has ended, until it is logged.
    pub(super) ended_watch: Mutex<Option<Box<WatchReport>>>,
    pub(crate) was_watched: AtomicBool,
}

impl ActiveConfig {
    /// The calls that wait for anything of the command's or of one of its keys, or for the runtime.
    pub(crate) fn queued(&self) -> u64 {
        let for_permits = self.limits.bulkhead.queued() + self.limits.auto_waiters.at_keys();
        let waiting = u64::from(self.limits.waiting.load(Ordering::Relaxed));
        // Under `wait_ms`, those who wait for permits are among both.
        let own =
            if self.values.wait > 0 { waiting.max(for_permits) } else { waiting + for_permits };
        own + self.limits.runtime_waiters()
    }

    /// The command's limit now, or else those that `auto` has set for single keys.
    pub(crate) fn max_concurrent(&self, now: Time) -> Option<u32> {
        let by_key = self.values.in_force(self.values.key_limit()) == MaxConcurrent::Auto;
        let own = self.limits.auto.limit(&self.limits.bulkhead, now);
        own.or_else(|| by_key.then(|| self.keys.max_concurrent(now))?)
    }

    /// Also puts the new limits and force into the state that it takes over from `old`.
    pub(super) fn new(values: Values, resolved: &ResolvedSettings, old: Option<&Self>) -> Self {
        let (now, shape) =
            (clock::now(), Shape { length: values.window, buckets: values.window_buckets });
        let (lanes, calls) = (Lane::count(), values.window_calls);
        let circuit = match old.map(|old| &old.circuit) {
            Some(old) if old.has_window(shape, calls) => Arc::clone(old),
            Some(old) => Arc::new(old.reshaped(shape, lanes, now).with_window_calls(calls)),
            None => Arc::new(Circuit::new(shape, lanes, now).with_window_calls(calls)),
        };
        let meter = match old.map(|old| &old.meter) {
            Some(old) if old.shape() == shape => Arc::clone(old),
            Some(old) => Arc::new(old.reshaped(shape, now)),
            None => Arc::new(Meter::new(shape, now)),
        };
        let (limits, keys, reports) = match old {
            Some(old) => (Arc::clone(&old.limits), Arc::clone(&old.keys), Arc::clone(&old.reports)),
            None => (Arc::new(Limits::new()), Arc::default(), Arc::default()),
        };
        let by_key = old.map(|old| Arc::clone(&old.by_key)).unwrap_or_default();
        let own_rate = values
            .rate_per_sec
            .map(|rate| Rate::new(rate, values.burst).with_warm_up(values.warm_up));
        let key_rate = values
            .key_rate_per_sec
            .map(|rate| Rate::new(rate, values.key_burst).with_warm_up(values.warm_up));
        // Nobody who asks for such a wait means it to be cut short by a timeout that they did not choose.
        let outlasts_default = !values.timeouts.is_set && values.rate_wait >= values.timeouts.of(1);
        let max_concurrent = values.in_force(values.max_concurrent);
        let settings =
            LimitSettings { max_concurrent, max_queued: values.max_queued.0, most: None };
        limits.auto.configure(&limits.bulkhead, settings, now);
        limits.fallbacks.set_limit(values.fallback_max_concurrent);
        limits.is_watched.store(!values.enforce, Ordering::Relaxed);
        circuit.set_force(values.force);
        keys.set_forces(if values.enabled {
            resolved.forced_keys.clone()
        } else {
            ForcedKeys::new()
        });
        let new = Self {
            takes_turns: own_rate.or(key_rate).is_some()
                || values.fleet_rate_per_sec.is_some()
                || values.wait > 0
                || !values.enforce,
            defers_timeout: values.wait > 0 || outlasts_default,
            values,
            own_rate,
            key_rate,
            overruled: resolved.overruled,
            has_max_delay: resolved.settings.get(Setting::RetryMaxDelayMs).is_some(),
            has_forced_keys: !resolved.forced_keys.is_empty(),
            in_fleet: resolved.in_fleet,
            circuit,
            meter,
            faults: resolved.faults.clone(),
            pool: Arc::clone(&resolved.pool),
            limits,
            keys,
            by_key,
            reports,
            shadow: None,
            copies: Lanes::new(lanes),
        };
        if let Some((before, after)) = old.and_then(|old| old.key_rate).zip(key_rate)
            && before != after
        {
            new.keys.change_rate(now, before, after);
        }
        let limiter = &new.limits.rate.bucket;
        match (old.and_then(Self::rate), new.rate()) {
            (Some(before), Some(after)) if new.values.fleet_rate_per_sec.is_some() => {
                limiter.change_share(now, before, after)
            }
            (Some(before), Some(after)) => limiter.change_rate(now, before, after),
            _ => limiter.refill(),
        }
        new
    }

    /// A watch goes on only while the settings `are_same` as those of `old`.
    pub(super) fn with_shadow(mut self, old: Option<&Self>, are_same: bool) -> Self {
        let (now, kept) =
            (clock::now(), old.and_then(|old| old.shadow.clone()).filter(|_| are_same));
        if kept.is_none() {
            let ended = old.and_then(|old| old.watch_report(now)).filter(|report| report.calls > 0);
            *self.reports.ended_watch.lock() = ended.map(Box::new);
        }
        if !self.values.enforce {
            self.reports.was_watched.store(true, Ordering::Relaxed);
            if kept.is_none() {
                self.reports.errors.forget_answers();
            }
            self.shadow = kept.or_else(|| Some(Arc::new(Shadow::new(&self, now))));
        }
        self
    }

    pub(crate) fn set_by_calls(&self) -> PerCall {
        PerCall(self.limits.set_by_calls.load(Ordering::Relaxed) & !self.overruled.0)
    }

    pub(crate) fn watch_report(&self, now: Time) -> Option<WatchReport> {
        self.shadow.as_ref().map(|shadow| shadow.report(self, now))
    }

    #[inline]
    pub(crate) fn has_rate(&self) -> bool {
        self.own_rate.or(self.key_rate).is_some() || self.values.fleet_rate_per_sec.is_some()
    }

    /// The lower of the command's own rate and its share of the fleet's.
    #[inline]
    pub(crate) fn rate(&self) -> Option<Rate> {
        match self.values.fleet_rate_per_sec {
            None => self.own_rate,
            Some(whole) => Some(self.rate_with_share(whole)),
        }
    }

    #[inline(never)]
    fn rate_with_share(&self, whole: f64) -> Rate {
        let share = self
            .limits
            .share
            .rate(whole, self.values.burst, self.in_fleet)
            .with_warm_up(self.values.warm_up);
        self.own_rate.map_or(share, |own| own.and(share))
    }

    /// For a circuit that has closed. A key that is one of several does not slow the others down.
    pub(super) fn warm_up_again(&self, key: Option<&KeyCircuit>, now: Time) {
        if let Some(key) = key.filter(|_| self.key_rate.is_some()) {
            key.quota().bucket.cool(now);
        }
        if key.is_none() || self.keys.count().0 == 1 {
            self.limits.rate.bucket.cool(now);
        }
    }

    pub(crate) fn set_share(&self, fraction: f64, holders: u32, now: Time) {
        let before = self.rate();
        self.limits.share.set(fraction, holders);
        if let Some((before, after)) = before.zip(self.rate()) {
            self.limits.rate.bucket.change_share(now, before, after);
        }
    }

    /// A copy for a call to keep through a wait, unless this is one. Each lane has its own, so that
    /// threads do not write one reference count.
    #[inline]
    pub(crate) fn copy_to_keep(&self) -> Option<Arc<Self>> {
        let copy = || {
            Arc::new(Self {
                values: self.values.clone(),
                own_rate: self.own_rate,
                key_rate: self.key_rate,
                takes_turns: self.takes_turns,
                defers_timeout: self.defers_timeout,
                overruled: self.overruled,
                has_max_delay: self.has_max_delay,
                has_forced_keys: self.has_forced_keys,
                in_fleet: self.in_fleet,
                faults: self.faults.clone(),
                circuit: Arc::clone(&self.circuit),
                meter: Arc::clone(&self.meter),
                pool: Arc::clone(&self.pool),
                limits: Arc::clone(&self.limits),
                keys: Arc::clone(&self.keys),
                by_key: Arc::clone(&self.by_key),
                reports: Arc::clone(&self.reports),
                shadow: self.shadow.clone(),
                copies: Lanes::new(0),
            })
        };
        (self.copies.len() > 0).then(|| Arc::clone(self.copies.get_or_make(Lane::current(), copy)))
    }

    pub(crate) fn good_values(&self) -> (&ExpiringMap<LastAnswer>, Bounds) {
        self.by_key.good_values(&self.values)
    }

    pub(crate) fn remove_good_value(&self, key: Fingerprint) {
        self.by_key.remove_good_value(key);
    }

    pub(crate) fn removals(&self) -> &Removals {
        &self.by_key.removals
    }

    pub(crate) fn failures(&self) -> (&ExpiringMap<Failures>, Bounds) {
        self.by_key.failures(&self.values)
    }

    /// The longest that a call's attempts and waits can take.
    pub(crate) fn longest_call(&self, features: Features, own: CallValues) -> Nanos {
        let values = &self.values;
        let attempts = if features.has(Features::RETRY) {
            own.max_attempts.unwrap_or(values.max_attempts)
        } else {
            1
        };
        let longest = if features.has(Features::TIMEOUT) {
            own.timeout.unwrap_or(values.timeouts.longest())
        } else {
            FOREVER
        };
        let total = if features.has(Features::TOTAL_TIMEOUT) {
            own.total_timeout.unwrap_or(values.total_timeout)
        } else {
            FOREVER
        };
        let waits = Backoff::of(values).wait(attempts, 0.0).saturating_mul((attempts - 1).into());
        let deferred = if self.defers_timeout { values.wait.max(values.rate_wait) } else { 0 };
        longest
            .saturating_mul(attempts.into())
            .saturating_add(waits)
            .saturating_add(deferred)
            .min(total)
    }

    pub(super) fn health_check_timeout(&self) -> Nanos {
        Some(self.values.timeouts.of(1))
            .filter(|timeout| *timeout != FOREVER)
            .unwrap_or(self.values.open)
    }

    /// Covers a runtime that has stopped running its tasks without dropping them.
    pub(super) fn health_lease(&self, open_wait: Nanos) -> Nanos {
        (open_wait + self.health_check_timeout()) * Nanos::from(SILENT_CHECKS)
    }
}
