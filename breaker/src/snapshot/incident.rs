//! Whether a command is in trouble, and since when.

use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use super::CommandSnapshot;
use crate::base::text::epoch_millis;
use crate::base::time::{MILLISECOND, Nanos, SECOND, Time};
use crate::state::{ActiveConfig, Hang};

/// An incident that is over can still explain a caller's failures, for as long as a window can be of use.
const KEPT: Nanos = 600 * SECOND;

/// From this share of the window on, failures and refusals are trouble.
const TROUBLE_PERCENT: u64 = 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Trouble {
    Open,
    Overloaded,
    Hanging,
    Failing,
    Rejecting,
}

impl Trouble {
    pub(crate) fn of(command: &CommandSnapshot) -> Option<Self> {
        let window = &command.window;
        // One failure that a fallback has covered is bad luck, even if it was the only call.
        let fewest = if window.failed_calls > 0 { 1 } else { 3 };
        let much = |part: u64, of: u64| part >= fewest && part * 100 >= of * TROUBLE_PERCENT;
        // The refusals of a circuit that has closed since are still in the window.
        let admitted = window.attempts() - window.short_circuited;
        if command.replicas_open() > 0 || command.tripped_keys > command.idle_keys {
            Some(Self::Open)
        } else if command.shown.auto_limit && command.max_concurrent > 0 {
            Some(Self::Overloaded)
        } else if command.hang.is_some_and(|it| it.is_live) {
            Some(Self::Hanging)
        } else if much(window.failures + window.timeouts + window.inner_refusals, admitted) {
            Some(Self::Failing)
        } else {
            much(window.rejected, admitted).then_some(Self::Rejecting)
        }
    }

    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Open => "open",
            Self::Overloaded => "overloaded",
            Self::Hanging => "hanging",
            Self::Failing => "failing",
            Self::Rejecting => "rejecting",
        }
    }
}

/// Ages are in milliseconds, so that the clocks of replicas need not agree.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct IncidentSnapshot {
    /// In milliseconds since 1970.
    pub(crate) since: u64,
    pub(crate) age: u64,
    pub(crate) age_of_last_failure: u64,
    /// 0 while a circuit or `auto` keeps calls back.
    pub(crate) age_of_last_sign: u64,
    pub(crate) is_live: bool,
}

impl IncidentSnapshot {
    pub(super) fn of(config: &ActiveConfig, is_troubled: bool, now: Time) -> Option<Self> {
        let incident = config
            .incident(is_troubled, now)
            .filter(|it| now.since(it.last_sign) < KEPT.max(config.values.window))?;
        let age = |time| now.since(time) / MILLISECOND;
        Some(Self {
            since: epoch_millis(incident.since),
            age: age(incident.began),
            age_of_last_failure: age(incident.last_failure),
            age_of_last_sign: age(incident.last_sign),
            is_live: incident.is_live,
        })
    }

    pub(super) fn of_hang(Hang { began, ended }: Hang, now: Time) -> Self {
        let quiet = now.since(ended.unwrap_or(now)) / MILLISECOND;
        Self {
            since: epoch_millis(SystemTime::now() - Duration::from_nanos(now.since(began))),
            age: now.since(began) / MILLISECOND,
            age_of_last_failure: quiet,
            age_of_last_sign: quiet,
            is_live: ended.is_none(),
        }
    }

    /// Of two replicas. A live one comes before one that is over, and a stray failure on the other does not move it.
    pub(super) fn and(self, other: Self) -> Self {
        match (self.is_live, other.is_live) {
            (true, true) => Self {
                age_of_last_failure: self.age_of_last_failure.min(other.age_of_last_failure),
                age_of_last_sign: self.age_of_last_sign.min(other.age_of_last_sign),
                ..std::cmp::min_by_key(self, other, |it| it.since)
            },
            _ => std::cmp::min_by_key(self, other, |it| (!it.is_live, it.age_of_last_sign)),
        }
    }
}
