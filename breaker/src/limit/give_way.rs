//! When a waiter leaves its turn to later callers.
//!
//! In a long first-come queue, each waiter's turn comes just before its deadline. Every body would
//! then time out, so that a healthy backend served nothing and a dead one was never blamed.
//! The figures here are rough: an update that is lost in a race does no harm.

use std::sync::atomic::{AtomicU64, Ordering};

use crate::base::time::{FOREVER, Nanos};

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
