//! How much time a server's handlers take.

use std::cell::Cell;

use super::workers::{LONGEST_TURN, TURN};
use crate::base::clock;
use crate::base::time::Nanos;

/// The means go by about this many handlers.
const SMOOTHING: Nanos = 16;
/// One blocking call must not hold the others back. It counts as at most this many means, or one turn.
const OUTLIER: Nanos = 4;

thread_local! {
    static HANDLED: Cell<Nanos> = const { Cell::new(0) };
}

pub(super) fn time_on_this_thread() -> Nanos {
    HANDLED.get()
}

/// Runs one poll of a handler, and adds its time to `polled`.
pub(crate) fn timed<R>(polled: &mut Nanos, poll: impl FnOnce() -> R) -> R {
    let (before, began) = (HANDLED.get(), clock::now());
    let result = poll();
    let took = clock::now().since(began);
    *polled = polled.saturating_add(took);
    HANDLED.set(before.saturating_add(took));
    result
}

pub(super) struct Handlers {
    /// The mean time for which one keeps a worker busy.
    pub(super) polled: Nanos,
    /// The mean time from its start to its end.
    pub(super) took: Nanos,
    count: Nanos,
}

impl Default for Handlers {
    /// Until one has ended, each is taken to fill a turn.
    fn default() -> Self {
        Self { polled: TURN, took: 0, count: 0 }
    }
}

impl Handlers {
    pub(super) fn add(&mut self, polled: Nanos, took: Nanos) {
        self.count = (self.count + 1).min(SMOOTHING);
        for (mean, sample) in [(&mut self.polled, polled), (&mut self.took, took)] {
            let sample = sample.min((OUTLIER * *mean).clamp(TURN, LONGEST_TURN));
            *mean = *mean - *mean / self.count + sample / self.count;
        }
    }
}
