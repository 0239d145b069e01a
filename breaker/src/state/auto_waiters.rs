//! The calls that wait at the automatic limits of a command and its keys. `max_queued` is for all of them together,
//! but under `wait_ms` it is for each queue.

use std::sync::Arc;

use super::limits::Limits;
use crate::base::priority::Priority;
use crate::base::sync::Mutex;
use crate::limit::{KeyLimit, Permit, Queue};
use crate::settings::{AUTO_MAX_QUEUED, Values};

/// Each with the key at whose limit it waits, if any, and its ticket there.
#[derive(Default)]
pub(super) struct AutoWaiters(Mutex<Queue<(Option<Arc<KeyLimit>>, u64)>>);

impl AutoWaiters {
    pub(super) fn count(&self) -> u64 {
        self.0.lock().len() as u64
    }
}

/// One of them, which counts until this is dropped.
pub(crate) struct AutoWaiter(Arc<Limits>, u64);

impl AutoWaiter {
    /// `None` if there is no room, and no waiter of a lower priority to make some.
    pub(crate) fn new(
        limits: &Arc<Limits>,
        values: &Values,
        key: Option<Arc<KeyLimit>>,
        permit: &Permit,
        priority: Priority,
    ) -> Option<Self> {
        let (mut waiters, mut lower) = (limits.auto_waiters.0.lock(), None);
        let most = values.max_queued.0.unwrap_or(AUTO_MAX_QUEUED);
        let most = if values.wait > 0 { most.max(AUTO_MAX_QUEUED) } else { most };
        if waiters.len() >= most as usize {
            let last = waiters.last_below(priority)?;
            lower = waiters.remove(last);
        }
        let own = Self(Arc::clone(limits), waiters.push(priority, (key, permit.ticket())));
        drop(waiters);
        if let Some((key, ticket)) = lower {
            key.as_ref().map_or(&*limits.bulkhead, |key| &key.bulkhead).refuse(ticket);
        }
        Some(own)
    }
}

impl Drop for AutoWaiter {
    fn drop(&mut self) {
        self.0.auto_waiters.0.lock().remove(self.1);
    }
}
