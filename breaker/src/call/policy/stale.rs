//! `stale(...)`: a key's last good value stands in for a failed call.

use std::any::TypeId;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use crate::base::expiring::{CallKey, Tags};
use crate::base::key::Key;
use crate::base::time::{Nanos, Time};
use crate::call::execution::Execution;
use crate::state::{AnyValue, LastAnswer, RemovalNumber};

/// The way to one key's last good value.
pub struct LastGood<T> {
    pub(crate) key: StaleKey,
    pub(crate) read: fn(&AnyValue) -> Option<T>,
    pub(crate) write: fn(&T) -> AnyValue,
}

impl<T> UnwindSafe for LastGood<T> {}
impl<T> RefUnwindSafe for LastGood<T> {}

impl<T: Clone + Send + Sync + 'static> LastGood<T> {
    pub(crate) fn new(function: &'static str, key: Key) -> Self {
        Self {
            key: StaleKey {
                tags: [key.fingerprint(); 2],
                began: RemovalNumber::now(),
                key: Arc::new(CallKey { key, function, value_type: TypeId::of::<T>() }),
            },
            read: |stored| stored.downcast_ref().cloned(),
            write: |value| Arc::new(value.clone()),
        }
    }
}

impl<T> LastGood<T> {
    /// A removal by the call's cache key removes this value too.
    #[must_use]
    pub fn cached_as(mut self, cache_key: &Key) -> Self {
        self.key.tags[1] = cache_key.fingerprint();
        self
    }
}

pub(crate) struct StaleKey {
    key: Arc<CallKey>,
    tags: Tags,
    began: RemovalNumber,
}

impl StaleKey {
    /// Keeps the answer to what was `asked` then. One with no value, such as "not found", outdates the last.
    pub(in crate::call) fn keep(
        &self,
        execution: &Execution<'_>,
        asked: Time,
        value: Option<&dyn Fn() -> AnyValue>,
    ) {
        let ((values, bounds), now) = (execution.config().good_values(), execution.now());
        // Keys that never had a value must not push out those that have one.
        if bounds.age == 0 || value.is_none() && values.get(&self.key, bounds, now).is_none() {
            return;
        }
        let was_removed = || execution.config().removals().any_since(self.began, self.tags);
        if was_removed() {
            return;
        }
        let new = LastAnswer { value: value.map(|value| value()), asked, answered: now };
        // A slow answer to an earlier question may be the older one.
        values.update(&self.key, Some(self.tags), bounds, now, |old| {
            old.filter(|old| old.asked > asked).unwrap_or(&new).clone()
        });
        // On another thread, a removal may have come between the two.
        if was_removed() {
            values.remove(&self.key);
        }
    }

    /// The value and its age, unless it is too old.
    pub(in crate::call) fn recall(&self, execution: &Execution<'_>) -> Option<(AnyValue, Nanos)> {
        let ((values, bounds), now) = (execution.config().good_values(), execution.now());
        let last = values.get(&self.key, bounds, now)?;
        let age = now.since(last.answered);
        last.value.filter(|_| bounds.age > 0 && age <= bounds.age).map(|value| (value, age))
    }
}
