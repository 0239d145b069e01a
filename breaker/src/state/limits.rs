//! The state of a command's limits, which outlasts a change of settings.

use std::sync::Arc;

use crossbeam_utils::CachePadded;
use once_cell::sync::OnceCell;

use crate::base::lane::Lane;
use crate::base::sync::{AtomicU32, Ordering};
use crate::base::time::Time;
use crate::limit::auto::AutoLimit;
use crate::limit::{Bulkhead, InnerWaitLimit, LateAnswers, RateLimiter, Share, TimeNeeded};
use crate::retry::{Budget, Hedges};
use crate::settings::{AUTO_MAX_QUEUED, MaxQueued};

const MOST_RATE_WAITERS: u32 = 1_000_000;

/// What a command's limits have handed out.
pub(crate) struct Limits {
    /// Every call writes these two, so each has a cache line of its own.
    pub(crate) bulkhead: CachePadded<Bulkhead>,
    pub(crate) rate: CachePadded<RateLimiter>,
    pub(crate) share: Share,
    pub(crate) auto: AutoLimit,
    pub(crate) fallbacks: Bulkhead,
    pub(crate) time_needed: TimeNeeded,
    pub(crate) inner_wait: InnerWaitLimit,
    pub(crate) late_answers: LateAnswers,
    /// The attempts that these limits, or the pool, have rejected since a body last started.
    rejections: AtomicU32,
    keyed_calls: AtomicU32,
    auto_waiters: AtomicU32,
    budget: OnceCell<Budget>,
    hedges: OnceCell<Box<Hedges>>,
    rate_queue: OnceCell<Box<Bulkhead>>,
}

impl Limits {
    pub(super) fn new() -> Self {
        Self {
            bulkhead: Bulkhead::new().into(),
            rate: CachePadded::default(),
            share: Share::default(),
            auto: AutoLimit::default(),
            fallbacks: Bulkhead::new(),
            time_needed: TimeNeeded::default(),
            inner_wait: InnerWaitLimit::new(),
            late_answers: LateAnswers::new(),
            rejections: AtomicU32::new(0),
            keyed_calls: AtomicU32::new(0),
            auto_waiters: AtomicU32::new(0),
            budget: OnceCell::new(),
            hedges: OnceCell::new(),
            rate_queue: OnceCell::new(),
        }
    }

    pub(crate) fn count_rejection(&self) {
        self.rejections.fetch_add(1, Ordering::Relaxed);
    }

    /// It only reads while there are none, so that threads do not write one cache line.
    #[inline]
    pub(crate) fn take_rejections(&self) -> u32 {
        match self.rejections.load(Ordering::Relaxed) {
            0 => 0,
            _ => self.rejections.swap(0, Ordering::Relaxed),
        }
    }

    /// Gives the call's number.
    pub(crate) fn count_keyed_call(&self) -> u32 {
        self.keyed_calls.fetch_add(1, Ordering::Relaxed)
    }

    pub(crate) fn auto_waiters(&self) -> u64 {
        self.auto_waiters.load(Ordering::Relaxed).into()
    }

    pub(crate) fn hedges(&self, now: Time) -> &Hedges {
        self.hedges.get_or_init(|| Box::new(Hedges::new(Lane::count(), now)))
    }

    /// For `rate_wait_ms`. Its one place is for the caller whose turn is next.
    pub(crate) fn rate_queue(&self) -> &Bulkhead {
        self.rate_queue.get_or_init(|| {
            let queue = Box::new(Bulkhead::new());
            queue.set_limit(Some(1));
            queue.set_max_queued(MOST_RATE_WAITERS);
            queue
        })
    }

    pub(crate) fn rate_waiters(&self) -> u64 {
        self.rate_queue.get().map_or(0, |queue| queue.running() + queue.queued())
    }

    pub(crate) fn budget(&self, now: Time) -> &Budget {
        self.budget.get_or_init(|| Budget::new(Lane::count(), now))
    }
}

/// A call that waits at an automatic limit of a command or its keys. `max_queued` is for all of those together.
pub(crate) struct AutoWaiter(Arc<Limits>);

impl AutoWaiter {
    pub(crate) fn new(limits: Arc<Limits>, max_queued: MaxQueued) -> Option<Self> {
        let has_room = |waiters| waiters < max_queued.0.unwrap_or(AUTO_MAX_QUEUED);
        let add = |waiters| has_room(waiters).then_some(waiters + 1);
        limits.auto_waiters.fetch_update(Ordering::Relaxed, Ordering::Relaxed, add).ok()?;
        Some(Self(limits))
    }
}

impl Drop for AutoWaiter {
    fn drop(&mut self) {
        self.0.auto_waiters.fetch_sub(1, Ordering::Relaxed);
    }
}
