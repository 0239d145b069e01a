//! The permits of a body that runs on a thread or in a task. It keeps them until it really ends, whatever its caller does.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};

use super::{Awaited, Limit, Permits};
use crate::call::execution::Execution;
use crate::limit::{KeyLimit, Permit};
use crate::state::ActiveConfig;

pub(crate) struct OwnedPermits {
    permits: [Permit; 3],
    config: Arc<ActiveConfig>,
    key: Option<Arc<KeyLimit>>,
    has_outlived_attempt: AtomicBool,
}

impl Permits {
    pub(crate) fn hand_over(&mut self, execution: &Execution<'_>) -> Arc<OwnedPermits> {
        let owned = Arc::new(OwnedPermits {
            permits: std::mem::take(&mut self.permits),
            config: Arc::clone(execution.config()),
            key: execution.key_limit().cloned(),
            has_outlived_attempt: AtomicBool::new(false),
        });
        *self.awaited = Some(Box::new(Awaited::Body { _body: Body(Arc::downgrade(&owned)) }));
        owned
    }
}

impl OwnedPermits {
    fn count_as_outliving(&self, change: i32) {
        for (limit, permit) in Limit::ALL.into_iter().zip(&self.permits) {
            if *permit == Permit::HELD
                && let Some((bulkhead, auto)) = limit.within(&self.config, self.key.as_ref())
            {
                auto.add_outliving(bulkhead, change);
            }
        }
    }
}

impl Drop for OwnedPermits {
    fn drop(&mut self) {
        if *self.has_outlived_attempt.get_mut() {
            self.count_as_outliving(-1);
        }
        for (limit, permit) in Limit::ALL.into_iter().zip(&mut self.permits).rev() {
            if let Some((bulkhead, _)) = limit.within(&self.config, self.key.as_ref()) {
                bulkhead.leave(permit);
            }
        }
    }
}

/// The attempt's side, which is dropped when the attempt ends.
pub(super) struct Body(Weak<OwnedPermits>);

impl Drop for Body {
    fn drop(&mut self) {
        if let Some(owned) = self.0.upgrade() {
            owned.has_outlived_attempt.store(true, Ordering::Relaxed);
            owned.count_as_outliving(1);
        }
    }
}
