//! Snapshots of what commands, pools and collapsers have done.

mod counts;
mod failure_runs;
mod histogram;
mod meter;
mod peak;
mod series;
mod watch;

use std::time::Duration;

pub(crate) use counts::Counter;
pub use counts::Counts;
pub(crate) use failure_runs::{FailureRuns, LastAttempts, WINDOW_SIZES};
pub(crate) use histogram::{BINS, Histogram};
pub use histogram::{Latency, LatencyHistogram};
pub(crate) use meter::{Durations, Meter};
pub(crate) use peak::Peak;
pub(crate) use series::OnPage;
pub(crate) use watch::Rule;
pub use watch::{RuleReport, WatchReport};

/// What a command has done. The counts of a command with keys add up over all of them.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Metrics {
    /// Counts since the process started.
    pub totals: Counts,
    /// Counts over the last `window_ms`. Closing the circuit does not clear them.
    pub window: Counts,
    /// Bodies that a caller is waiting on now.
    pub in_flight: u64,
    /// Callers that wait now: for a place in the command's bulkhead or in a key's, for a rate or a pause, or under `wait_ms`.
    pub queued: u64,
    /// The limit of that bulkhead now. With `auto` it is `None` unless the backend seems overloaded, and if only
    /// single keys are limited, it is the sum of their limits.
    pub max_concurrent: Option<u32>,
    /// How long the circuit stays open this time, or would if it opened now. `open_multiplier` moves it.
    pub open_wait: Duration,
    /// How long bodies ran, timeouts included, over the last `window_ms`.
    pub latency: Latency,
    /// The same since the process started.
    pub latency_histogram: LatencyHistogram,
    /// What enforcing would have done. It is `None` unless the command has `enforce = false`.
    pub watch: Option<WatchReport>,
}

/// What a pool has done while it had a limit or threads.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct PoolMetrics {
    /// Places in use now, by bodies whose callers have left too.
    pub running: u64,
    /// Callers that wait for a place now.
    pub queued: u64,
    /// Its limit now. With `auto` and no threads it is `None` unless a backend is overloaded.
    pub max_concurrent: Option<u32>,
    /// Threads alive now.
    pub threads: u64,
    /// The most threads that were ever alive at once.
    pub most_threads: u64,
    /// Bodies started since the process started.
    pub admitted: u64,
    /// Attempts refused since the process started.
    pub rejected: u64,
    /// Bodies started in the last ten seconds.
    pub window_admitted: u64,
    /// Attempts refused in the last ten seconds.
    pub window_rejected: u64,
    /// How long callers waited on its bodies, over the last ten seconds.
    pub latency: Latency,
}

/// What a collapser has done.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CollapserMetrics {
    /// Counts since the process started.
    pub totals: BatchCounts,
    /// Counts over the last ten seconds.
    pub window: BatchCounts,
    /// How long the batch function ran, over the last ten seconds.
    pub latency: Latency,
}

/// The counts of a collapser.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct BatchCounts {
    /// Calls that went into a batch.
    pub calls: u64,
    /// Those of `calls` whose key another call of the batch had too.
    pub duplicates: u64,
    /// Calls of the batch function that have ended.
    pub batches: u64,
    /// Those of `batches` that failed or panicked.
    pub failed_batches: u64,
}
