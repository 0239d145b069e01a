//! When a circuit trips, and the terms in which calls speak to it.

use crate::base::time::{Nanos, Time};
use crate::settings::Force;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Rules {
    pub(crate) min_calls: u32,
    pub(crate) min_failures: u32,
    pub(crate) failure_percent: u32,
    pub(crate) consecutive_failures: Option<u32>,
    /// `FOREVER` when off.
    pub(crate) slow: Nanos,
    pub(crate) slow_percent: u32,
    pub(crate) open: Nanos,
    pub(crate) probes: u32,
    pub(crate) force: Force,
    /// How long a health check may stay silent before users' calls probe; 0 without a check.
    pub(crate) health_lease: Nanos,
}

impl Rules {
    /// How long an open circuit tells callers to wait, or `None` once a probe is due.
    #[inline]
    pub(super) fn wait_while_open(
        &self,
        now: Time,
        since: Time,
        checked_until: Time,
    ) -> Option<Nanos> {
        let due = since + self.open;
        (now < due.max(checked_until)).then(|| if now < due { due.since(now) } else { self.open })
    }

    pub(super) fn trips_on(&self, calls: u64, failures: u64, slow: u64) -> bool {
        let reaches = |count: u64, percent: u32| count * 100 >= calls * u64::from(percent);
        let failing =
            failures >= self.min_failures.into() && reaches(failures, self.failure_percent);
        calls >= self.min_calls.into() && (failing || reaches(slow, self.slow_percent))
    }
}

/// An admitted attempt's right to report.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ticket {
    Uncounted,
    Closed { generation: u64 },
    Probe { generation: u64, id: u32 },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Refusal {
    Open { retry_after: Nanos },
    Probing,
    Forced,
}

/// A circuit's answer to a call, as far as it needs no lock.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Glance {
    Closed { generation: u64 },
    Open { retry_after: Nanos },
    Unsettled,
}

/// What an attempt says about the backend.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Success,
    Failure,
    /// The caller left: it tells nothing unless it was already slow.
    Dropped,
    /// Ignored, or refused by a limit.
    Nothing,
}
