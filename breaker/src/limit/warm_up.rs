//! `warm_up_ms`: how warm a rate limit is.
//!
//! Time counts toward the warmth while the bucket is short of tokens, and against it while the bucket is
//! full. So the warmth peaks when the bucket is next full. An update that is lost in a race does no harm.

use crate::base::sync::{AtomicU64, Ordering};
use crate::base::time::{Nanos, Time};

/// The share of its rate that a cold limit allows.
const COLD: f64 = 1.0 / 3.0;

#[derive(Default)]
pub(super) struct Warmth {
    peak: AtomicU64,
    last_call: AtomicU64,
}

impl Warmth {
    /// From 0 to `warm_up`.
    pub(super) fn at(&self, now: Time, full_at: Time, warm_up: Nanos) -> Nanos {
        self.peak.load(Ordering::Relaxed).saturating_sub(now.0.abs_diff(full_at.0)).min(warm_up)
    }

    /// A large bucket takes long to fill, and the backend cools meanwhile.
    pub(super) fn has_been_idle(&self, now: Time, warm_up: Nanos, interval: Nanos) -> bool {
        // Even under full demand, a cold limit leaves three intervals between calls.
        now.since(Time(self.last_call.load(Ordering::Relaxed)))
            >= warm_up.max(interval.saturating_mul(4))
    }

    pub(super) fn set(&self, warmth: Nanos, now: Time, full_at: Time) {
        self.keep(warmth, now, full_at);
        self.last_call.store(now.0, Ordering::Relaxed);
    }

    /// As `set`, for a change that is no call.
    pub(super) fn keep(&self, warmth: Nanos, now: Time, full_at: Time) {
        self.peak.store(warmth + full_at.since(now), Ordering::Relaxed);
    }
}

pub(super) fn share_of_rate(warmth: Nanos, warm_up: Nanos) -> f64 {
    COLD + (1.0 - COLD) * warmth as f64 / warm_up as f64
}
