//! The public handle of a `#[collapse]` function.

use std::fmt;
use std::sync::Arc;

use crate::base::clock;
use crate::control::{SettingsOwner, SettingsStore};
use crate::metrics::{BatchCounts, CollapserMetrics, Latency};
use crate::settings::{EffectiveSettings, Settings, SettingsError};
use crate::state::CollapserState;

/// A cheap handle to a [`collapse`](crate::collapse) function.
#[derive(Clone)]
pub struct Collapser {
    pub(crate) state: Arc<CollapserState>,
    pub(crate) store: Arc<SettingsStore>,
}

impl Collapser {
    /// The function's module or type.
    pub fn group(&self) -> &str {
        &self.state.name.group
    }

    /// The function's name.
    pub fn name(&self) -> &str {
        &self.state.name.name
    }

    /// Its `delay_ms` and `max_batch`, and where each value comes from.
    pub fn settings(&self) -> EffectiveSettings {
        self.store.explain(&self.owner())
    }

    /// Changes `delay_ms` or `max_batch`, from the next batch on.
    ///
    /// # Errors
    /// If a value is out of range or is not a collapser's. Nothing is changed then.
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

    /// What the collapser has done so far.
    pub fn metrics(&self) -> CollapserMetrics {
        let now = clock::now();
        let meter = self.state.meter(now);
        let counts = |[calls, duplicates, batches, failed_batches]: [u64; 4]| BatchCounts {
            calls,
            duplicates,
            batches,
            failed_batches,
        };
        CollapserMetrics {
            window: counts(meter.recent(now)),
            totals: counts(meter.totals()),
            latency: Latency::of(meter.recent_durations(now)),
        }
    }

    pub(crate) fn owner(&self) -> SettingsOwner {
        SettingsOwner::Collapser(Arc::clone(&self.state))
    }
}

impl fmt::Debug for Collapser {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Collapser").field(&self.state.name).finish()
    }
}
