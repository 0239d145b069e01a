//! The identity, settings and counters of a `#[collapse]` function.

use std::any::Any;
use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use once_cell::sync::OnceCell;

use super::hub::{Hub, Member};
use crate::base::clock;
use crate::base::name::Name;
use crate::base::sync::Mutex;
use crate::base::time::{Nanos, Time};
use crate::base::window::TEN_SECONDS;
use crate::metrics::{BatchCounts, CollapserMetrics, Latency, Meter};
use crate::settings::{EffectiveSettings, Features, Kind, Settings, SettingsError, Target};

pub(crate) enum BatchCounter {
    Calls,
    Duplicates,
    Batches,
    FailedBatches,
}

/// The batches that still take calls, by function and runtime.
///
/// Each runtime has its own, so that one that stops cannot strand the callers of another.
pub(crate) type OpenBatches =
    Mutex<HashMap<(usize, tokio::runtime::Id), Arc<dyn Any + Send + Sync>>>;

struct Core {
    name: Name,
    declared: Settings,
    hub: Arc<Hub>,
    /// The delay and the most calls of a batch.
    limits: Mutex<(Nanos, usize)>,
    open: Arc<OpenBatches>,
    meter: OnceCell<Meter<4>>,
    sizes: OnceCell<Meter<0>>,
}

/// A cheap handle to a [`collapse`](crate::collapse) function.
#[derive(Clone)]
pub struct Collapser(Arc<Core>);

impl Collapser {
    pub(crate) fn new(name: Name, declared: Settings, hub: &Arc<Hub>) -> Self {
        let collapser = Self(Arc::new(Core {
            name,
            declared,
            hub: Arc::clone(hub),
            limits: Mutex::default(),
            open: Arc::default(),
            meter: OnceCell::new(),
            sizes: OnceCell::new(),
        }));
        collapser.apply(&collapser.0.declared);
        collapser
    }

    /// The function's module or type.
    pub fn group(&self) -> &str {
        &self.0.name.group
    }

    /// The function's name.
    pub fn name(&self) -> &str {
        &self.0.name.name
    }

    /// Its `delay_ms` and `max_batch`, and where each value comes from.
    pub fn settings(&self) -> EffectiveSettings {
        self.0.hub.explain(self.target(), &[])
    }

    /// Changes `delay_ms` or `max_batch`, from the next batch on.
    ///
    /// # Errors
    /// If a value is out of range or is not a collapser's. Nothing is changed then.
    pub fn configure(&self, settings: Settings) -> Result<(), SettingsError> {
        self.0.hub.configure(Member::Collapser(self.clone()), settings)
    }

    /// Removes the value that [`configure`](Self::configure) gave to one setting.
    ///
    /// # Errors
    /// If there is no such setting.
    pub fn clear_setting(&self, name: &str) -> Result<(), SettingsError> {
        self.0.hub.clear(Member::Collapser(self.clone()), name)
    }

    /// What the collapser has done so far.
    pub fn metrics(&self) -> CollapserMetrics {
        let now = clock::now();
        let meter = self.meter(now);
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

    pub(crate) fn target(&self) -> Target<'_> {
        let Core { name, declared, .. } = &*self.0;
        Target { kind: Kind::Collapser, name, features: Features::NONE, declared }
    }

    pub(super) fn apply(&self, given: &Settings) {
        let values = self.target().values(given);
        *self.0.limits.lock() = (values.batch_delay, values.max_batch as usize);
    }

    pub(crate) fn limits(&self) -> (Nanos, usize) {
        *self.0.limits.lock()
    }

    pub(crate) fn open_batches(&self) -> &Arc<OpenBatches> {
        &self.0.open
    }

    pub(crate) fn meter(&self, now: Time) -> &Meter<4> {
        self.0.meter.get_or_init(|| Meter::new(TEN_SECONDS, now))
    }

    /// The sizes of batches, with one millisecond standing for one key.
    pub(crate) fn sizes(&self, now: Time) -> &Meter<0> {
        self.0.sizes.get_or_init(|| Meter::new(TEN_SECONDS, now))
    }
}

impl fmt::Debug for Collapser {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Collapser").field(&self.0.name).finish()
    }
}
