//! A set of values for some settings.

use super::error::SettingsError;
use super::features::Features;
use super::table::{Kind, Setting};
use super::value::Value;

/// New values for some settings, under the names that the attribute uses.
///
/// They are checked when they are applied, by [`Command::configure`](crate::Command::configure) or
/// its like on a [`Pool`](crate::Pool) or [`Collapser`](crate::Collapser). [`Value::Off`] switches
/// an optional setting off.
#[derive(Clone, Debug, Default, PartialEq)]
#[must_use]
pub struct Settings(Vec<(Setting, Value)>);

/// The settings of `retry(...)`, for [`Settings::retry`] and [`Builder::retry`](crate::Builder::retry).
#[derive(Clone, Debug, Default, PartialEq)]
#[must_use]
pub struct Retry(pub(crate) Settings);

macro_rules! setters {
    ($($(#[$doc:meta])* $name:ident($type:ty) => $setting:ident;)*) => {$(
        $(#[$doc])*
        pub fn $name(mut self, value: $type) -> Self {
            self.put($crate::settings::Setting::$setting, value.into());
            self
        }
    )*};
}

/// The setters that `Settings` and `Builder` share. The type provides `put`.
macro_rules! command_setters {
    () => {
        $crate::settings::setters! {
            /// The time for each attempt: a number, an array that goes attempt by attempt, or off.
            timeout_ms(impl Into<Value>) => TimeoutMs;
            /// The time for all attempts, waits and queueing, or off.
            total_timeout_ms(impl Into<Value>) => TotalTimeoutMs;
            /// The fewest calls in the window on which the circuit opens.
            min_calls(u32) => MinCalls;
            /// The fewest failures in the window on which the circuit opens.
            min_failures(u32) => MinFailures;
            /// The share of failures in the window at which the circuit opens.
            failure_percent(u32) => FailurePercent;
            /// The failures in a row that open the circuit whatever the window holds, or off.
            consecutive_failures(impl Into<Value>) => ConsecutiveFailures;
            /// The time from which a call counts as slow, or off.
            slow_ms(impl Into<Value>) => SlowMs;
            /// The share of slow calls in the window at which the circuit opens.
            slow_percent(u32) => SlowPercent;
            /// The length of the rolling window.
            window_ms(u64) => WindowMs;
            /// The number of steps in which the window rolls.
            window_buckets(u32) => WindowBuckets;
            /// How long the circuit stays open before it probes.
            open_ms(u64) => OpenMs;
            /// The calls that must succeed while half-open for the circuit to close.
            probes(u32) => Probes;
            /// The most bodies that run at once, or off.
            max_concurrent(impl Into<Value>) => MaxConcurrent;
            /// The most callers that wait for a place under `max_concurrent`.
            max_queued(u32) => MaxQueued;
            /// The most fallbacks that run at once, or off.
            fallback_max_concurrent(impl Into<Value>) => FallbackMaxConcurrent;
            /// The most attempts a second, or off.
            rate_per_sec(impl Into<Value>) => RatePerSec;
            /// The attempts that may start at once under `rate_per_sec`.
            burst(u32) => Burst;
            /// The pool that the command shares with others.
            pool(&str) => Pool;
            /// The most keys that have a circuit at one time.
            max_keys(u32) => MaxKeys;
        }
    };
}
pub(crate) use {command_setters, setters};

impl Settings {
    /// No values yet.
    pub const fn new() -> Self {
        Self(Vec::new())
    }

    command_setters!();

    setters! {
        /// Whether a declared request cache is used.
        cache(bool) => Cache;
        /// Holds the circuit open or closed.
        force(super::Force) => Force;
        /// With `false`, calls run the bare body: no protection, fallback or metrics.
        enabled(bool) => Enabled;
        /// For a pool: how long an idle thread is kept.
        idle_ms(u64) => IdleMs;
        /// For a collapser: how long a batch waits for more calls.
        delay_ms(u64) => DelayMs;
        /// For a collapser: the most calls in a batch.
        max_batch(u32) => MaxBatch;
    }

    /// Tunes the retries that the command's code declares.
    pub fn retry(mut self, retry: Retry) -> Self {
        self.merge(&retry.0);
        self
    }

    pub(crate) fn put(&mut self, setting: Setting, value: Value) {
        match self.0.binary_search_by_key(&setting, |entry| entry.0) {
            Ok(at) => self.0[at].1 = value,
            Err(at) => self.0.insert(at, (setting, value)),
        }
    }

    pub(crate) fn remove(&mut self, setting: Setting) {
        self.0.retain(|entry| entry.0 != setting);
    }

    pub(crate) fn merge(&mut self, stronger: &Self) {
        for (setting, value) in stronger.iter() {
            self.put(setting, value.clone());
        }
    }

    pub(crate) fn get(&self, setting: Setting) -> Option<&Value> {
        self.iter().find(|entry| entry.0 == setting).map(|entry| entry.1)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (Setting, &Value)> {
        self.0.iter().map(|(setting, value)| (*setting, value))
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn shrunk(mut self) -> Self {
        self.0.shrink_to_fit();
        self
    }

    pub(crate) fn check(&self, kind: Kind) -> Result<(), SettingsError> {
        self.iter().try_for_each(|(setting, value)| {
            if !setting.belongs_to(kind) {
                Err(SettingsError::unknown(setting.name(), kind))
            } else if !setting.allows(value) {
                Err(SettingsError::out_of_range(setting, value.clone()))
            } else {
                Ok(())
            }
        })
    }

    /// `features`, with those that follow from them and from declaring these settings.
    pub(crate) fn implied_features(&self, features: Features) -> Features {
        let set = |setting| self.get(setting).is_some_and(|value| *value != Value::Off);
        features
            .with_if(features.has(Features::CIRCUIT.with(Features::ASYNC)), Features::TIMEOUTS)
            .with_if(set(Setting::TimeoutMs), Features::TIMEOUT)
            .with_if(set(Setting::TotalTimeoutMs), Features::TOTAL_TIMEOUT)
            .with_if(self.get(Setting::FallbackMaxConcurrent).is_some(), Features::FALLBACK_LIMIT)
    }

    /// The value given here, or else the built-in one for a command of `group` with `features`.
    pub(crate) fn or_default(&self, setting: Setting, group: &str, features: Features) -> Value {
        if let Some(value) = self.get(setting) {
            return value.clone();
        }
        let given = |other| self.get(other).and_then(Value::as_number);
        let at_least = |floor: Option<f64>| {
            let built_in = setting.built_in().as_number().unwrap_or_default();
            Value::Number(floor.map_or(built_in, |floor| floor.ceil().max(built_in)))
        };
        match setting {
            Setting::TimeoutMs if !features.has(Features::CIRCUIT.with(Features::ASYNC)) => {
                Value::Off
            }
            Setting::Pool => group.into(),
            Setting::Burst => at_least(given(Setting::RatePerSec)),
            Setting::RetryMaxDelayMs => at_least(given(Setting::RetryDelayMs)),
            Setting::RetryOnTimeout => Value::Bool(!features.has(Features::RETRY_ON)),
            _ => setting.built_in(),
        }
    }
}

impl Setting {
    pub(crate) fn named(name: &str, kind: Kind) -> Result<Self, SettingsError> {
        Self::of(kind)
            .find(|setting| setting.name() == name)
            .ok_or_else(|| SettingsError::unknown(name, kind))
    }
}

impl Retry {
    /// No values yet: on a builder, three attempts a second apart.
    pub fn new() -> Self {
        Self::default()
    }

    setters! {
        /// The most attempts, the first included.
        max_attempts(u32) => RetryMaxAttempts;
        /// The first wait.
        delay_ms(u64) => RetryDelayMs;
        /// The factor by which each wait exceeds the one before.
        multiplier(f64) => RetryMultiplier;
        /// The longest wait.
        max_delay_ms(u64) => RetryMaxDelayMs;
        /// The share of a wait, from 0 to 1, that may be taken off at random.
        jitter(f64) => RetryJitter;
        /// Whether an attempt that timed out is retried.
        on_timeout(bool) => RetryOnTimeout;
        /// Keeps retries within this share of recent calls, plus ten a second, or off.
        budget_percent(impl Into<Value>) => RetryBudgetPercent;
    }

    fn put(&mut self, setting: Setting, value: Value) {
        self.0.put(setting, value);
    }
}
