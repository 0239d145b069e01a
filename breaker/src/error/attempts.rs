//! What had run before an error.

use std::sync::Arc;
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

/// The attempts of a call around an error's own, once its body has failed. The error may be inside a type of the user's
/// that shows nothing of what it holds, so the error keeps this and is not looked for.
#[derive(Default)]
pub(crate) struct OuterAttempts {
    count: AtomicU32,
    further_out: Option<Arc<Self>>,
}

impl OuterAttempts {
    pub(crate) fn inside(further_out: Option<Arc<Self>>) -> Arc<Self> {
        Arc::new(Self { further_out, ..Self::default() })
    }

    pub(crate) fn raise_to(&self, count: u32) {
        self.count.fetch_max(count, Relaxed);
    }

    pub(super) fn most(&self) -> u32 {
        let all = std::iter::successors(Some(self), |it| it.further_out.as_deref());
        all.map(|it| it.count.load(Relaxed)).max().unwrap_or(0)
    }
}
