//! The state of a command's limits, which outlasts a change of settings.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU8};

use crossbeam_utils::CachePadded;
use once_cell::sync::OnceCell;

use super::auto_waiters::AutoWaiters;
use crate::base::lane::Lane;
use crate::base::sync::{AtomicU32, Mutex, Ordering};
use crate::base::time::Time;
use crate::circuit::Methods;
use crate::limit::auto::AutoLimit;
use crate::limit::runtime::RuntimeQueue;
use crate::limit::{
    Bulkhead, InnerWaitLimit, KeyedCalls, Quota, Recovery, Share, Tasks, TimeNeeded,
};
use crate::retry::{Budget, Hedges};
use crate::settings::PerCall;

/// Counts a call as waiting until it is dropped.
pub(crate) struct Waiting(Arc<Limits>);

impl Waiting {
    /// `None` if `most` wait already.
    pub(crate) fn new(limits: &Arc<Limits>, most: u32) -> Option<Self> {
        let add = |count| (count < most).then(|| count + 1);
        limits.waiting.fetch_update(Ordering::Relaxed, Ordering::Relaxed, add).ok()?;
        Some(Self(Arc::clone(limits)))
    }
}

impl Drop for Waiting {
    fn drop(&mut self) {
        self.0.waiting.fetch_sub(1, Ordering::Relaxed);
    }
}

/// What a command's limits have handed out.
pub(crate) struct Limits {
    /// Every call writes these two, so each has a cache line of its own.
    pub(crate) bulkhead: CachePadded<Bulkhead>,
    pub(crate) rate: CachePadded<Quota>,
    pub(crate) share: Share,
    pub(crate) auto: AutoLimit,
    pub(crate) fallbacks: Bulkhead,
    pub(crate) time_needed: TimeNeeded,
    pub(crate) inner_wait: InnerWaitLimit,
    /// The attempts that these limits, or the pool, have rejected since a body last started.
    rejections: AtomicU32,
    pub(crate) keyed_calls: KeyedCalls,
    pub(super) auto_waiters: AutoWaiters,
    pub(crate) methods: Mutex<Methods>,
    budget: OnceCell<Budget>,
    hedges: OnceCell<Box<Hedges>>,
    recovery: OnceCell<Arc<Recovery>>,
    /// The calls that wait under `wait_ms`, or for a rate or a pause.
    pub(super) waiting: AtomicU32,
    runtime_queue: OnceCell<Arc<RuntimeQueue>>,
    pub(crate) tasks: OnceCell<Tasks>,
    /// An attempt has had a cost other than 1.
    pub(crate) has_costs: OnceCell<()>,
    /// An attempt has gone on after its first answer.
    pub(crate) has_streamed: OnceCell<()>,
    /// By the latest settings, which a call under way does not have.
    pub(super) is_watched: AtomicBool,
    /// The settings for which a call has brought a value.
    pub(super) set_by_calls: AtomicU8,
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
            rejections: AtomicU32::new(0),
            keyed_calls: Default::default(),
            auto_waiters: AutoWaiters::default(),
            methods: Mutex::default(),
            budget: OnceCell::new(),
            hedges: OnceCell::new(),
            recovery: OnceCell::new(),
            waiting: AtomicU32::new(0),
            runtime_queue: OnceCell::new(),
            tasks: OnceCell::new(),
            has_costs: OnceCell::new(),
            has_streamed: OnceCell::new(),
            is_watched: AtomicBool::new(false),
            set_by_calls: AtomicU8::new(0),
        }
    }

    pub(crate) fn note_set_by_call(&self, PerCall(given): PerCall) {
        // Most calls only read, and so do not contend.
        if given & !self.set_by_calls.load(Ordering::Relaxed) != 0 {
            self.set_by_calls.fetch_or(given, Ordering::Relaxed);
        }
    }

    #[inline(always)]
    pub(crate) fn is_watched(&self) -> bool {
        self.is_watched.load(Ordering::Relaxed)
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

    pub(crate) fn hedges(&self, now: Time) -> &Hedges {
        self.hedges.get_or_init(|| Box::new(Hedges::new(Lane::count(), now)))
    }

    pub(crate) fn recovery(&self) -> &Arc<Recovery> {
        self.recovery.get_or_init(Arc::default)
    }

    pub(crate) fn runtime_queue(&self) -> &Arc<RuntimeQueue> {
        self.runtime_queue.get_or_init(|| Arc::new(RuntimeQueue::new()))
    }

    pub(super) fn runtime_waiters(&self) -> u64 {
        self.runtime_queue.get().map_or(0, |queue| queue.waiters().queued())
    }

    pub(crate) fn budget(&self, now: Time) -> &Budget {
        self.budget.get_or_init(|| Budget::new(Lane::count(), now))
    }
}
