//! A set of values for some settings.

use super::AUTO_MAX_QUEUED;
use super::error::SettingsError;
use super::features::Features;
use super::table::{Kind, Setting, Values, settings_setters};
use super::value::{Force, Value};

/// New values for some settings, under the names that the attribute uses.
///
/// They are checked when they are applied, by [`Command::configure`](crate::Command::configure) or
/// its like on a [`Pool`](crate::Pool) or [`Collapser`](crate::Collapser). [`Value::Off`] switches
/// an optional setting off.
#[derive(Clone, Debug, Default, PartialEq)]
#[must_use]
pub struct Settings(Vec<(Setting, Value)>);

impl Settings {
    /// No values yet.
    pub const fn new() -> Self {
        Self(Vec::new())
    }

    settings_setters!();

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

    pub(crate) fn is_enabled(&self) -> bool {
        self.get(Setting::Enabled) != Some(&Value::Bool(false))
    }

    /// A disabled command has no circuit to force.
    pub(crate) fn forced(&self) -> Force {
        self.get(Setting::Force)
            .filter(|_| self.is_enabled())
            .and_then(Force::of)
            .unwrap_or_default()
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

    /// The value in force for a command of `group` with `features`. Another setting may cap it.
    pub(crate) fn value(&self, setting: Setting, group: &str, features: Features) -> Value {
        let value = self.or_default(setting, group, features);
        let most = setting.cap(|other| self.or_default(other, group, features).as_number());
        value.as_number().zip(most).map_or(value, |(number, most)| Value::Number(number.min(most)))
    }

    /// The value given here, or else the built-in one.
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
            Setting::HedgeAfterPercentile if given(Setting::HedgeAfterMs).is_some() => Value::Off,
            Setting::Pool => group.into(),
            Setting::Burst => {
                at_least(given(Setting::RatePerSec).or(given(Setting::FleetRatePerSec)))
            }
            Setting::MaxQueued if self.makes_calls_wait() => Value::Number(AUTO_MAX_QUEUED.into()),
            Setting::KeyBurst => at_least(given(Setting::KeyRatePerSec)),
            Setting::RetryOnTimeout => Value::Bool(!features.has(Features::RETRY_ON)),
            _ => setting.floor().map_or_else(|| setting.built_in(), |floor| at_least(given(floor))),
        }
    }

    fn makes_calls_wait(&self) -> bool {
        let limit = self.get(Setting::MaxConcurrent).filter(|limit| **limit != Value::Off);
        limit.or(self.get(Setting::KeyMaxConcurrent)) == Some(&"auto".into())
            || self.get(Setting::WaitMs).and_then(Value::as_number).is_some_and(|wait| wait > 0.0)
    }

    pub(crate) fn values(&self, group: &str, features: Features) -> Values {
        Values::read(|setting| (self.value(setting, group, features), self.get(setting).is_some()))
    }
}

impl Default for Values {
    fn default() -> Self {
        Settings::new().values("", Features::NONE)
    }
}

impl Setting {
    pub(crate) fn named(name: &str, kind: Kind) -> Result<Self, SettingsError> {
        Self::of(kind)
            .find(|setting| setting.name() == name)
            .ok_or_else(|| SettingsError::unknown(name, kind))
    }
}
