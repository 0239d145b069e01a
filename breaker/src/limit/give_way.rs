//! When a waiter leaves its turn to later callers.
//!
//! In a long first-come queue, each waiter's turn comes just before its deadline. Every body would
//! then time out, so that a healthy backend served nothing and a dead one was never blamed.
//! The figures here are rough: an update that is lost in a race does no harm.

use std::sync::atomic::{AtomicU64, Ordering};

use super::Bulkhead;
use crate::base::priority::Priority;
use crate::base::time::{FOREVER, Nanos, Time};

/// What an automatic limit says of a call's wait.
#[derive(Clone, Copy, Default)]
pub(crate) struct WaitLimits {
    pub(crate) time_needed: Nanos,
    /// In a standing overload.
    pub(crate) longest: Option<Nanos>,
    /// The timeout that the limit goes by.
    pub(crate) timeout: Nanos,
}

impl WaitLimits {
    /// While a lower priority is still served, the overload is that one's, and this one's queue does not stand.
    pub(crate) fn longest_for(
        self,
        priority: Priority,
        bulkhead: &Bulkhead,
        now: Time,
    ) -> Option<Nanos> {
        let is_spared =
            || bulkhead.last_served_below(priority).is_some_and(|at| now.since(at) < self.timeout);
        self.longest.filter(|_| !is_spared())
    }
}

/// How much time a body needs after its queue.
#[derive(Default)]
pub(crate) struct TimeNeeded(AtomicU64);

impl TimeNeeded {
    fn get(&self) -> Nanos {
        self.0.load(Ordering::Relaxed)
    }

    /// It leaves a tenth of the timeout for waiting.
    pub(crate) fn within(&self, timeout: Nanos) -> Nanos {
        self.get().min(timeout - timeout / 10)
    }

    /// Moves an eighth of the way to one and a half times `took`.
    pub(crate) fn succeeded_in(&self, took: Nanos) {
        let (old, sample) = (self.get(), took.saturating_add(took / 2));
        let new = if old == 0 { sample } else { old - old / 8 + sample / 8 };
        self.0.store(new, Ordering::Relaxed);
    }

    pub(crate) fn timed_out_in(&self, took: Nanos, timeout: Nanos) {
        self.0.store(self.get().max(took).saturating_mul(2).min(timeout), Ordering::Relaxed);
    }

    /// Whether a waiter with `left` of its `timeout` should leave its turn to later callers, of whom
    /// the last has `last_has`. Half of the timeout is enough to learn that a backend is dead.
    pub(crate) fn should_give_way(&self, left: Nanos, last_has: Nanos, timeout: Nanos) -> bool {
        let needed = self.within(timeout);
        [needed, needed.min(timeout.div_ceil(2))]
            .into_iter()
            .any(|enough| left < enough && last_has >= enough)
    }
}

/// How long a call inside a command may queue, so that the command's body can still finish.
pub(crate) struct InnerWaitLimit(AtomicU64);

impl InnerWaitLimit {
    pub(crate) fn new() -> Self {
        Self(AtomicU64::new(FOREVER))
    }

    #[inline]
    pub(crate) fn get(&self) -> Nanos {
        self.0.load(Ordering::Relaxed)
    }

    /// A body that `had` this time has shown that it can `afford` such waits. The limit falls at
    /// once, and rises by an eighth of the difference.
    pub(crate) fn learn(&self, afford: Nanos, had: Nanos) {
        let (old, afford) = (self.get(), afford.max(had / 20));
        self.0.store(
            afford.min(old.saturating_add(afford.saturating_sub(old) / 8)),
            Ordering::Relaxed,
        );
    }
}
