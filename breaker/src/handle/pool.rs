//! The public handle of a pool.

use std::fmt;
use std::sync::Arc;

use crate::base::clock;
use crate::control::{SettingsOwner, SettingsStore};
use crate::metrics::{Latency, PoolMetrics};
use crate::settings::{EffectiveSettings, Settings, SettingsError};
use crate::state::PoolState;

/// A cheap handle to a pool: a bulkhead that commands share, and the threads of those among them
/// that have `isolation = "thread"`.
///
/// A command's pool is its group unless it names another. Until `max_concurrent` is configured, a
/// pool does not limit inline bodies and has ten threads.
#[derive(Clone)]
pub struct Pool {
    pub(crate) state: Arc<PoolState>,
    pub(crate) store: Arc<SettingsStore>,
}

impl Pool {
    /// The pool's name.
    pub fn name(&self) -> &str {
        &self.state.name.name
    }

    /// Its `max_concurrent`, `max_queued` and `idle_ms`, and where each value comes from.
    pub fn settings(&self) -> EffectiveSettings {
        self.store.explain(&self.owner())
    }

    /// Changes `max_concurrent`, `max_queued` or `idle_ms`. Shrinking stops nothing that runs.
    ///
    /// # Errors
    /// If a value is out of range or is not a pool's. Nothing is changed then.
    pub fn configure(&self, settings: Settings) -> Result<(), SettingsError> {
        self.store.configure(self.owner(), settings)
    }

    /// Removes the value that [`configure`](Self::configure) gave to one setting.
    ///
    /// # Errors
    /// If there is no such setting.
    pub fn clear_setting(&self, name: &str) -> Result<(), SettingsError> {
        self.store.clear(self.owner(), name)
    }

    /// What the pool has done so far.
    pub fn metrics(&self) -> PoolMetrics {
        let (state, now) = (&self.state, clock::now());
        let meter = state.meter(now);
        let [window_admitted, window_rejected] = meter.recent(now);
        let [admitted, rejected] = meter.totals();
        let (threads, most_threads) = state.thread_counts();
        PoolMetrics {
            running: state.bulkhead.running(),
            queued: state.bulkhead.queued(),
            max_concurrent: state.auto.limit(&state.bulkhead, now),
            threads,
            most_threads,
            admitted,
            rejected,
            window_admitted,
            window_rejected,
            latency: Latency::of(meter.recent_durations(now)),
        }
    }

    pub(crate) fn owner(&self) -> SettingsOwner {
        SettingsOwner::Pool(Arc::clone(&self.state))
    }
}

impl fmt::Debug for Pool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Pool").field(&self.name()).finish()
    }
}
