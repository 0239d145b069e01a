//! The identity, settings and counters of a `#[collapse]` function.

use std::any::Any;
use std::collections::HashMap;
use std::sync::Arc;

use once_cell::sync::OnceCell;

use crate::base::name::Name;
use crate::base::sync::Mutex;
use crate::base::time::{Nanos, Time};
use crate::base::window::TEN_SECONDS;
use crate::metrics::Meter;
use crate::settings::{Features, Kind, Settings, Target};

pub(crate) enum BatchCounter {
    Calls,
    Duplicates,
    Batches,
    FailedBatches,
}

/// A function and a runtime.
pub(crate) type BatchKey = (usize, tokio::runtime::Id);

/// The batches that still take calls.
///
/// Each runtime has its own, so that one that stops cannot strand the callers of another.
pub(crate) type OpenBatches = Mutex<HashMap<BatchKey, Arc<dyn Any + Send + Sync>>>;

pub(crate) struct CollapserState {
    pub(crate) name: Name,
    declared: Settings,
    /// The delay and the most calls of a batch.
    limits: Mutex<(Nanos, usize)>,
    open: Arc<OpenBatches>,
    meter: OnceCell<Meter<4>>,
    sizes: OnceCell<Meter<0>>,
}

impl CollapserState {
    pub(crate) fn new(name: Name, declared: Settings) -> Self {
        let state = Self {
            name,
            declared,
            limits: Mutex::default(),
            open: Arc::default(),
            meter: OnceCell::new(),
            sizes: OnceCell::new(),
        };
        state.apply(&state.declared);
        state
    }

    pub(crate) fn target(&self) -> Target<'_> {
        let Self { name, declared, .. } = self;
        Target { kind: Kind::Collapser, name, features: Features::NONE, declared }
    }

    pub(crate) fn apply(&self, given: &Settings) {
        let values = self.target().values(given);
        *self.limits.lock() = (values.batch_delay, values.max_batch as usize);
    }

    pub(crate) fn limits(&self) -> (Nanos, usize) {
        *self.limits.lock()
    }

    pub(crate) fn open_batches(&self) -> &Arc<OpenBatches> {
        &self.open
    }

    pub(crate) fn meter(&self, now: Time) -> &Meter<4> {
        self.meter.get_or_init(|| Meter::new(TEN_SECONDS, now))
    }

    /// The sizes of batches, with one millisecond standing for one key.
    pub(crate) fn sizes(&self, now: Time) -> &Meter<0> {
        self.sizes.get_or_init(|| Meter::new(TEN_SECONDS, now))
    }
}
