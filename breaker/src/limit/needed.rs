//! How much time a body needs after a queue.
//!
//! In a long first-come queue, each waiter's turn comes just before its deadline. Every body would
//! then time out, so that a healthy backend served nothing and a dead one was never blamed.

use std::sync::atomic::{AtomicU64, Ordering};

use crate::base::time::Nanos;

/// A rough figure: an update that is lost in a race does no harm.
#[derive(Default)]
pub(crate) struct TimeNeeded(AtomicU64);

impl TimeNeeded {
    fn get(&self) -> Nanos {
        self.0.load(Ordering::Relaxed)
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
        let needed = self.get().min(timeout - timeout / 10);
        [needed, needed.min(timeout.div_ceil(2))]
            .into_iter()
            .any(|enough| left < enough && last_has >= enough)
    }
}
