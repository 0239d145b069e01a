//! The calls that wait at the automatic limits of a command and its keys. `max_queued` is for all of them together,
//! but under `wait_ms` it is for each queue.

use std::sync::Arc;

use super::limits::Limits;
use crate::base::priority::Priority;
use crate::base::sync::{AtomicU32, Mutex, Ordering};
use crate::limit::{KeyLimit, Permit, Queue};
use crate::settings::{AUTO_MAX_QUEUED, Values};

/// Each with the key at whose limit it waits, if any, and its ticket there.
#[derive(Default)]
pub(super) struct AutoWaiters {
    all: Mutex<Queue<(Option<Arc<KeyLimit>>, u64)>>,
    at_keys: AtomicU32,
}

impl AutoWaiters {
    pub(super) fn at_keys(&self) -> u64 {
        self.at_keys.load(Ordering::Relaxed).into()
    }
}

/// One of them, which counts until this is dropped.
pub(crate) struct AutoWaiter {
    limits: Arc<Limits>,
    ticket: u64,
    is_at_key: bool,
}

impl AutoWaiter {
    /// `None` if there is no room, and no waiter of a lower priority to make some.
    pub(crate) fn new(
        limits: &Arc<Limits>,
        values: &Values,
        key: Option<Arc<KeyLimit>>,
        permit: &Permit,
        priority: Priority,
    ) -> Option<Self> {
        let (mut waiters, mut lower) = (limits.auto_waiters.all.lock(), None);
        let most = values.max_queued.0.unwrap_or(AUTO_MAX_QUEUED);
        let most = if values.wait > 0 { most.max(AUTO_MAX_QUEUED) } else { most };
        if waiters.len() >= most as usize {
            let last = waiters.last_below(priority)?;
            lower = waiters.remove(last);
        }
        let is_at_key = key.is_some();
        let ticket = waiters.push(priority, (key, permit.ticket()));
        drop(waiters);
        limits.auto_waiters.at_keys.fetch_add(is_at_key.into(), Ordering::Relaxed);
        if let Some((key, ticket)) = lower {
            key.as_ref().map_or(&*limits.bulkhead, |key| &key.bulkhead).refuse(ticket);
        }
        Some(Self { limits: Arc::clone(limits), ticket, is_at_key })
    }
}

impl Drop for AutoWaiter {
    fn drop(&mut self) {
        let waiters = &self.limits.auto_waiters;
        waiters.all.lock().remove(self.ticket);
        waiters.at_keys.fetch_sub(self.is_at_key.into(), Ordering::Relaxed);
    }
}
