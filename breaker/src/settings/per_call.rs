//! The settings for which one call can bring a value of its own.

use super::table::Setting;
use super::value::Value;
use crate::base::time::{FOREVER, MILLISECOND, Nanos};

/// Some of those settings.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct PerCall(pub(crate) u8);

impl PerCall {
    const ALL: [Setting; 4] = [
        Setting::TimeoutMs,
        Setting::TotalTimeoutMs,
        Setting::RetryMaxAttempts,
        Setting::RetryDelayMs,
    ];

    /// With any other setting it stays as it is.
    pub(crate) fn with(self, setting: Setting) -> Self {
        Self(self.0 | Self::ALL.iter().position(|it| *it == setting).map_or(0, |bit| 1 << bit))
    }

    pub(crate) fn has(self, setting: Setting) -> bool {
        self.0 & Self::default().with(setting).0 != 0
    }
}

/// One call's own values, in the form of their fields in `Values`.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct CallValues {
    pub(crate) timeout: Option<Nanos>,
    pub(crate) total_timeout: Option<Nanos>,
    pub(crate) max_attempts: Option<u32>,
    pub(crate) retry_delay: Option<Nanos>,
}

impl CallValues {
    /// A number out of range becomes the nearest within it, since it may come from traffic. What is no number sets nothing.
    pub(crate) fn put(&mut self, setting: Setting, value: &Value) {
        let number = match (value, setting.bounds()) {
            (Value::Off, _) if setting.allows(value) => None,
            (Value::Number(number), Some((min, max))) if !number.is_nan() => {
                Some(number.clamp(min, max))
            }
            _ => return,
        };
        let time = Some(number.map_or(FOREVER, |millis| millis.ceil() as Nanos * MILLISECOND));
        match setting {
            Setting::TimeoutMs => self.timeout = time,
            Setting::TotalTimeoutMs => self.total_timeout = time,
            Setting::RetryDelayMs => self.retry_delay = time,
            _ => self.max_attempts = Some(number.map_or(u32::MAX, |number| number as u32)),
        }
    }

    pub(crate) fn given(&self) -> PerCall {
        let are_given =
            [self.timeout, self.total_timeout, self.max_attempts.map(u64::from), self.retry_delay];
        let given = PerCall::ALL.into_iter().zip(are_given).filter(|(_, value)| value.is_some());
        given.fold(PerCall::default(), |all, (setting, _)| all.with(setting))
    }

    pub(crate) fn without(self, overruled: PerCall) -> Self {
        Self {
            timeout: self.timeout.filter(|_| !overruled.has(Setting::TimeoutMs)),
            total_timeout: self.total_timeout.filter(|_| !overruled.has(Setting::TotalTimeoutMs)),
            max_attempts: self.max_attempts.filter(|_| !overruled.has(Setting::RetryMaxAttempts)),
            retry_delay: self.retry_delay.filter(|_| !overruled.has(Setting::RetryDelayMs)),
        }
    }
}
