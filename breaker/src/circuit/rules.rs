//! When a circuit trips, and the terms in which calls speak to it.

use crate::base::time::Nanos;
use crate::settings::Values;

pub(super) fn trips_on(values: &Values, calls: u64, failures: u64, slow: u64) -> bool {
    let reaches = |count: u64, percent: u32| count * 100 >= calls * u64::from(percent);
    let failing =
        failures >= values.min_failures.into() && reaches(failures, values.failure_percent);
    calls >= values.min_calls.into() && (failing || reaches(slow, values.slow_percent))
}

/// An admitted attempt's right to report.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ticket {
    Uncounted,
    /// It runs inside a probe or a health check of this circuit, which reports for it.
    Reentrant,
    Closed {
        generation: u64,
    },
    Probe {
        generation: u64,
        id: u32,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Refusal {
    Open { retry_after: Nanos },
    Probing,
    Forced,
}

/// What an attempt says about the backend.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Success,
    Failure,
    /// The caller left: it tells nothing unless it was already slow.
    Dropped,
    /// Its hedge, or the attempt that it hedged, answered first. The circuit takes it as dropped.
    Lost,
    /// One of our limits refused it, or a queue left it too little time.
    Limited,
    Nothing,
}

impl Verdict {
    #[inline]
    pub(crate) fn is_slow(self, took: Nanos, values: &Values) -> bool {
        took >= values.slow && !matches!(self, Self::Nothing | Self::Limited)
    }
}
