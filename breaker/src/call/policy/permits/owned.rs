//! The permits of a body that runs on a thread or in a task. It keeps them until it really ends, whatever its caller does.
//!
//! So either the body or its attempt ends first, and an automatic limit has to know which.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::unpolled::Unpolled;
use super::{Awaited, Limit, Permits};
use crate::call::execution::Execution;
use crate::limit::auto::AutoLimit;
use crate::limit::{Bulkhead, KeyLimit, Permit};
use crate::state::ActiveConfig;

struct Shared {
    config: Arc<ActiveConfig>,
    key: Option<Arc<KeyLimit>>,
    /// For each of `Limit::ALL`: whether the body has a permit, and whether a controller counts it.
    is_held: [bool; 3],
    is_counted: [bool; 3],
    one_has_ended: AtomicBool,
}

impl Shared {
    fn each(&self, picked: [bool; 3], visit: impl Fn(&Bulkhead, &AutoLimit)) {
        let limits = Limit::ALL.into_iter().filter(|limit| picked[*limit as usize]);
        limits
            .filter_map(|limit| limit.within(&self.config, self.key.as_ref()))
            .for_each(|(bulkhead, auto)| visit(bulkhead, auto));
    }

    fn ends_first(&self) -> bool {
        !self.one_has_ended.swap(true, Ordering::AcqRel)
    }
}

/// The body's side.
pub(crate) struct OwnedPermits([Permit; 3], Arc<Shared>);

/// The attempt's side, which is dropped when the attempt ends.
pub(super) struct Body(Arc<Shared>);

impl Permits {
    pub(crate) fn hand_over(&mut self, execution: &Execution<'_>) -> OwnedPermits {
        let shared = Arc::new(Shared {
            config: Arc::clone(execution.config()),
            key: execution.key_limit().cloned(),
            is_held: self.permits.each_ref().map(|permit| *permit == Permit::HELD),
            is_counted: self.counted_by.map(|generation| generation != 0),
            one_has_ended: AtomicBool::new(false),
        });
        let owned = Some(Body(Arc::clone(&shared)));
        *self.awaited = Some(Box::new(Awaited::Body { owned, unpolled: Unpolled::default() }));
        OwnedPermits(std::mem::take(&mut self.permits), shared)
    }
}

impl Drop for OwnedPermits {
    fn drop(&mut self) {
        let Self(permits, shared) = self;
        match shared.ends_first() {
            true => shared.each(shared.is_counted, |_, auto| auto.add_unreported(1)),
            false => shared.each(shared.is_held, |bulkhead, auto| auto.add_outliving(bulkhead, -1)),
        }
        for (limit, permit) in Limit::ALL.into_iter().zip(permits).rev() {
            if let Some((bulkhead, _)) = limit.within(&shared.config, shared.key.as_ref()) {
                bulkhead.leave(permit);
            }
        }
    }
}

impl Drop for Body {
    fn drop(&mut self) {
        let Self(shared) = self;
        match shared.ends_first() {
            true => shared.each(shared.is_held, |bulkhead, auto| auto.add_outliving(bulkhead, 1)),
            false => shared.each(shared.is_counted, |_, auto| auto.add_unreported(-1)),
        }
    }
}
