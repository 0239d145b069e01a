//! The part of a limit that is kept for the higher priorities.
//!
//! Replicas, and keys, that share a backend each have a queue of their own. One of them may be cut until it loses
//! critical calls while the others still serve low ones. So it keeps what its higher priorities need, and the
//! latency makes the others give that up.

use super::backend::{Backend, HARMFUL_LATENCY};
use crate::base::priority::Priority;

/// Arrivals fade in this many timeouts.
const MEMORY: f64 = 2.0;
/// Calls come unevenly, and a lower one that has started keeps its permit.
const MARGIN: f64 = 1.1;
/// The reserve grows with the latency, and so could raise it without end. It stops at this many baselines.
pub(super) const MOST_BASELINES: f64 = 6.0;

#[derive(Default)]
pub(super) struct Reserve {
    time: f64,
    last_arrival: Option<f64>,
    arrivals: [f64; Priority::ALL.len()],
}

impl Reserve {
    pub(super) fn arrive(&mut self, priority: Priority, backend: &Backend) {
        let passed = backend.now - self.last_arrival.replace(backend.now).unwrap_or(backend.now);
        let kept = (-passed / (MEMORY * backend.timeout())).exp();
        self.time = self.time * kept + passed;
        self.arrivals.iter_mut().for_each(|count| *count *= kept);
        self.arrivals[priority as usize] += 1.0;
    }

    /// The calls at a time that the higher priorities need at this `latency`. It is 0 if no call has a priority.
    pub(super) fn calls(&self, latency: f64, backend: &Backend) -> f64 {
        let [low, normal, critical] = self.arrivals;
        // Normal calls come first only as far as there are low ones to give up.
        let rate = critical.max(low.min(normal + critical)) / self.time.max(backend.usual.baseline);
        // The backend is known to take no more than this from us.
        let usual = Some(backend.usual.rate).filter(|rate| *rate > 0.0);
        let rate = rate.min(usual.unwrap_or_else(|| backend.last_round.rate()));
        let most =
            (MOST_BASELINES * backend.usual.baseline).min(HARMFUL_LATENCY * backend.timeout());
        MARGIN * rate * latency.min(most)
    }
}
