//! What had run before an error.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};

/// It is atomic, since an outer call can reach an error inside the user's only by a shared reference.
#[derive(Default)]
pub(crate) struct Attempts {
    count: AtomicU32,
    /// Each has begun, but met the refusal of an inner command, and so is not known to have done work.
    only_met_refusals: AtomicBool,
}

impl Attempts {
    #[inline]
    pub(crate) fn new(count: u32, only_met_refusals: bool) -> Self {
        Self { count: count.into(), only_met_refusals: only_met_refusals.into() }
    }

    pub(super) fn count(&self) -> u32 {
        self.count.load(Relaxed)
    }

    pub(super) fn did_work(&self) -> bool {
        self.count() > 0 && !self.only_met_refusals.load(Relaxed)
    }

    pub(super) fn raise_to(&self, outer: &Self) {
        self.only_met_refusals.store(!self.did_work() && !outer.did_work(), Relaxed);
        self.count.fetch_max(outer.count(), Relaxed);
    }
}

impl Clone for Attempts {
    #[inline]
    fn clone(&self) -> Self {
        Self::new(self.count(), self.only_met_refusals.load(Relaxed))
    }
}
