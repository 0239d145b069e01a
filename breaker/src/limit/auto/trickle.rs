//! The calls to a backend that has gone silent. More would only add to its backlog.

use super::backend::{Backend, SILENCE};

/// Each round of timeouts cuts the calls by this factor, and each answer lets this many more through.
const CUT: f64 = 0.25;
const RISE: f64 = 2.0;
/// Many quiet replicas overload a backend with one call each. So they pause between calls, down to this share of their
/// usual traffic, or to one call in so many timeouts.
const SHARE_OF_USUAL: f64 = 0.3;
const MOST_TIMEOUTS: f64 = 4.0;

#[derive(Default)]
pub(super) struct Trickle {
    /// Below 1 it is the share of the time in which a call runs.
    pub(super) calls: Option<f64>,
    cut_at: f64,
}

impl Trickle {
    pub(super) fn timed_out(&mut self, limit: f64, backend: &Backend) {
        let (timeout, usual) = (backend.timeout(), &backend.usual);
        let calls = self.calls.get_or_insert(limit);
        let are_ours = f64::from(backend.running()) <= calls.round().max(1.0);
        if are_ours && backend.now - self.cut_at >= SILENCE * timeout {
            let fewest = if usual.rate > 0.0 { SHARE_OF_USUAL * usual.rate * timeout } else { 1.0 };
            let fewest = fewest.max(calls.min(1.0) / 2.0).clamp(1.0 / MOST_TIMEOUTS, 1.0);
            (*calls, self.cut_at) = ((*calls * CUT).max(fewest), backend.now);
        }
    }

    pub(super) fn answered(&mut self, limit: f64) {
        self.calls = self.calls.map(|calls| calls + RISE).filter(|calls| *calls < limit);
    }

    /// The time until the next call may start.
    pub(super) fn pause(&self, backend: &Backend) -> Option<f64> {
        let length = (1.0 / self.calls.filter(|calls| *calls < 1.0)? - 1.0) * backend.timeout();
        Some(backend.last_end + length - backend.now).filter(|left| *left > 0.0)
    }
}
