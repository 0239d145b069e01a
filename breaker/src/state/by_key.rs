//! What a command keeps from one call with a key to the next.

use std::any::Any;
use std::sync::Arc;

use once_cell::sync::OnceCell;

use super::removals::Removals;
use crate::base::expiring::{Bounds, ExpiringMap};
use crate::base::key::Fingerprint;
use crate::base::time::Time;
use crate::settings::Values;

pub(crate) type AnyValue = Arc<dyn Any + Send + Sync>;

/// The backend's latest answer for one key.
#[derive(Clone)]
pub(crate) struct LastAnswer {
    /// `None` if an error such as "not found" has outdated it.
    pub(crate) value: Option<AnyValue>,
    pub(crate) asked: Time,
    pub(crate) answered: Time,
}

/// Of the calls with one state key.
#[derive(Clone, Copy)]
pub(crate) struct Failures {
    pub(crate) count: u32,
    /// When the backoff after the last one ends.
    pub(crate) retry_at: Time,
}

#[derive(Default)]
pub(super) struct ByKey {
    good_values: OnceCell<Box<ExpiringMap<LastAnswer>>>,
    pub(super) removals: Removals,
    failures: OnceCell<Box<ExpiringMap<Failures>>>,
}

impl ByKey {
    /// For `stale(...)`.
    pub(super) fn good_values(&self, values: &Values) -> (&ExpiringMap<LastAnswer>, Bounds) {
        let bounds = Bounds { entries: values.stale_max_entries, age: values.stale_for };
        (self.good_values.get_or_init(Box::default), bounds)
    }

    pub(super) fn remove_good_value(&self, key: Fingerprint) {
        self.removals.add(key);
        if let Some(values) = self.good_values.get() {
            values.remove_tagged(key);
        }
    }

    /// For `retry(state_key = ...)`.
    pub(super) fn failures(&self, values: &Values) -> (&ExpiringMap<Failures>, Bounds) {
        let bounds = Bounds { entries: values.state_max_keys, age: values.state_expires };
        (self.failures.get_or_init(Box::default), bounds)
    }

    /// Applies new bounds. It drops users' keys and values.
    pub(super) fn trim(&self, values: &Values, now: Time) {
        if self.good_values.get().is_some() {
            let (map, bounds) = self.good_values(values);
            map.trim(bounds, now);
        }
        if self.failures.get().is_some() {
            let (map, bounds) = self.failures(values);
            map.trim(bounds, now);
        }
    }
}
