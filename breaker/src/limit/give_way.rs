//! When a waiter leaves its turn to later callers.
//!
//! In a long first-come queue, each waiter's turn comes just before its deadline. Every body would
//! then time out, so that a healthy backend served nothing and a dead one was never blamed.
//! The figures here are rough: an update that is lost in a race does no harm.

use std::sync::atomic::{AtomicU64, Ordering};

use super::Bulkhead;
use crate::base::priority::Priority;
use crate::base::time::{FOREVER, Nanos, SECOND, Time};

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

/// What was learnt halves in this time, or in its own length if that is longer. A burst must not be refused for one
/// timeout of long ago.
const HALF_LIFE: Nanos = 10 * SECOND;

/// A time that was learnt at some moment.
#[derive(Default)]
struct Learnt {
    time: AtomicU64,
    at: AtomicU64,
}

impl Learnt {
    #[inline]
    fn time(&self) -> Nanos {
        self.time.load(Ordering::Relaxed)
    }

    fn halvings(&self, now: Time) -> u32 {
        let age = now.since(Time(self.at.load(Ordering::Relaxed)));
        (age / self.time().max(HALF_LIFE)).min(u32::MAX.into()) as u32
    }

    fn set(&self, time: Nanos, now: Time) {
        self.time.store(time, Ordering::Relaxed);
        self.at.store(now.0, Ordering::Relaxed);
    }
}

/// How much time a body needs after its queue.
#[derive(Default)]
pub(crate) struct TimeNeeded(Learnt);

impl TimeNeeded {
    fn get(&self, now: Time) -> Nanos {
        self.0.time().unbounded_shr(self.0.halvings(now))
    }

    /// It leaves a tenth of the timeout for waiting.
    pub(crate) fn within(&self, timeout: Nanos, now: Time) -> Nanos {
        self.get(now).min(timeout - timeout / 10)
    }

    /// Moves an eighth of the way to one and a half times `took`.
    pub(crate) fn succeeded_in(&self, took: Nanos, now: Time) {
        let (old, sample) = (self.get(now), took.saturating_add(took / 2));
        self.0.set(if old == 0 { sample } else { old - old / 8 + sample / 8 }, now);
    }

    pub(crate) fn timed_out_in(&self, took: Nanos, timeout: Nanos, now: Time) {
        self.0.set(self.get(now).max(took).saturating_mul(2).min(timeout), now);
    }

    /// Whether a waiter with `left` of its `timeout` should leave its turn to later callers, of whom
    /// the last has `last_has`. Half of the timeout is enough to learn that a backend is dead.
    pub(crate) fn should_give_way(
        &self,
        left: Nanos,
        last_has: Nanos,
        timeout: Nanos,
        now: Time,
    ) -> bool {
        let needed = self.within(timeout, now);
        [needed, needed.min(timeout.div_ceil(2))]
            .into_iter()
            .any(|enough| left < enough && last_has >= enough)
    }
}

/// How long a call inside a command may queue, so that the command's body can still finish.
pub(crate) struct InnerWaitLimit(Learnt);

impl InnerWaitLimit {
    pub(crate) fn new() -> Self {
        Self(Learnt { time: AtomicU64::new(FOREVER), ..Learnt::default() })
    }

    #[inline]
    pub(crate) fn get(&self, now: Time) -> Nanos {
        if self.0.time() == FOREVER { FOREVER } else { self.faded(now) }
    }

    #[inline(never)]
    fn faded(&self, now: Time) -> Nanos {
        self.0.time().saturating_mul(2_u64.saturating_pow(self.0.halvings(now)))
    }

    /// A body that `had` this time has shown that it can `afford` such waits. The limit falls at
    /// once, and rises by an eighth of the difference.
    pub(crate) fn learn(&self, afford: Nanos, had: Nanos, now: Time) {
        let (old, afford) = (self.get(now), afford.max(had / 20));
        self.0.set(afford.min(old.saturating_add(afford.saturating_sub(old) / 8)), now);
    }
}
