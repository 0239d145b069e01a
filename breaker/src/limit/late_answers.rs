//! Keeps a caller with too short a deadline from opening the circuit of a backend that serves others.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::base::time::{FOREVER, Nanos, SECOND, Time};

/// The last success that took longer than an enclosing deadline had left some other attempt.
pub(crate) struct LateAnswers {
    cut_after: AtomicU64,
    took: AtomicU64,
    recent_until: AtomicU64,
}

impl LateAnswers {
    pub(crate) fn new() -> Self {
        Self { cut_after: FOREVER.into(), took: 0.into(), recent_until: 0.into() }
    }

    #[inline]
    pub(crate) fn succeeded_in(&self, took: Nanos, now: Time) {
        if took > self.cut_after.load(Relaxed) {
            self.took.store(took, Relaxed);
            self.recent_until.store((now + took.saturating_mul(4).max(2 * SECOND)).0, Relaxed);
        }
    }

    /// Whether a body that was cut short after `had` might just have needed longer.
    pub(crate) fn explain_timeout(&self, had: Nanos, now: Time) -> bool {
        self.cut_after.store(had, Relaxed);
        now.0 < self.recent_until.load(Relaxed) && had < self.took.load(Relaxed)
    }
}
