//! Time as plain numbers, so that it fits in atomics and never overflows.

use std::ops::Add;
use std::time::Duration;

/// A length of time in nanoseconds.
pub(crate) type Nanos = u64;

pub(crate) const MILLISECOND: Nanos = 1_000_000;
pub(crate) const SECOND: Nanos = 1_000 * MILLISECOND;
/// The length of a timeout that is off.
pub(crate) const FOREVER: Nanos = Nanos::MAX;

/// Timers fire on whole milliseconds at best. Those who are paced by one make up for this much of its delay.
pub(crate) const TIMER_SLACK: Nanos = 5 * MILLISECOND;

/// A moment, in nanoseconds from an arbitrary origin.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Time(pub(crate) u64);

impl Time {
    /// The deadline that never comes.
    pub(crate) const NEVER: Self = Self(u64::MAX);

    #[inline]
    pub(crate) fn since(self, earlier: Self) -> Nanos {
        self.0.saturating_sub(earlier.0)
    }
}

impl Add<Nanos> for Time {
    type Output = Self;

    #[inline]
    fn add(self, span: Nanos) -> Self {
        Self(self.0.saturating_add(span))
    }
}

#[inline]
pub(crate) fn nanos(duration: Duration) -> Nanos {
    duration.as_secs().saturating_mul(SECOND).saturating_add(duration.subsec_nanos().into())
}

pub(crate) fn seconds(nanos: Nanos) -> f64 {
    nanos as f64 / SECOND as f64
}

pub(crate) fn from_seconds(seconds: f64) -> Nanos {
    (seconds * SECOND as f64) as Nanos
}
