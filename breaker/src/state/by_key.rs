//! What a command keeps from one call with a key to the next.

use std::any::Any;
use std::sync::Arc;

use once_cell::sync::OnceCell;

use super::in_force::InForce;
use crate::base::expiring::{Bounds, ExpiringMap};
use crate::base::time::Time;

pub(crate) type AnyValue = Arc<dyn Any + Send + Sync>;

#[derive(Default)]
pub(super) struct ByKey {
    good_values: OnceCell<Box<ExpiringMap<AnyValue>>>,
}

impl InForce {
    /// For `stale(...)`.
    pub(crate) fn good_values(&self) -> (&ExpiringMap<AnyValue>, Bounds) {
        let bounds = Bounds { entries: self.values.stale_max_entries, age: self.values.stale_for };
        (self.by_key.good_values.get_or_init(Box::default), bounds)
    }

    /// Applies new bounds. It drops users' keys and values.
    pub(super) fn trim_by_key(&self, now: Time) {
        if self.by_key.good_values.get().is_some() {
            let (map, bounds) = self.good_values();
            map.trim(bounds, now);
        }
    }
}
