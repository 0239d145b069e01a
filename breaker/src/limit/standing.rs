//! For how long an overload has stood, and how much of a caller's wait that leaves.

use super::auto::chance;

/// Arrivals are judged after this share of the timeout, and this many calls.
pub(super) const PERIOD: f64 = 0.25;
pub(super) const FEWEST_CALLS: f64 = 10.0;
/// A smaller share of lost calls is no overload.
pub(super) const MANY_LOST: f64 = 0.05;
/// No wait shrinks in the first part of an overload, in timeouts. A job near its timeout loses calls by chance, and a
/// shorter wait would make it lose more.
const GRACE: f64 = 0.75;
/// This many timeouts after the grace, a wait has shrunk 65,000-fold and stops. It grows back twice as fast.
const LONGEST: f64 = 4.0;
pub(super) const RECOVERY: f64 = 2.0;
/// Arrivals have changed if they differ by this share, and by more than chance.
const CHANGED: f64 = 1.0 / 3.0;

#[derive(Default)]
pub(super) struct Standing {
    timeouts: f64,
    /// The arrivals a second when it began.
    first_rate: f64,
}

impl Standing {
    pub(super) fn has_begun(&self) -> bool {
        self.timeouts > 0.0
    }

    pub(super) fn is_long(&self) -> bool {
        self.timeouts >= LONGEST
    }

    /// Adds a period of `length` seconds, which counts as so many `timeouts`, or against it if they are negative.
    pub(super) fn add(&mut self, arrivals: f64, length: f64, timeouts: f64) {
        // The workers of a batch job come back sooner as the wait shrinks, and would lose all of its items.
        let expected = self.first_rate * length;
        let has_changed = (arrivals - expected).abs() > CHANGED * expected + 3.0 * chance(expected);
        if has_changed || !self.has_begun() {
            (self.timeouts, self.first_rate) = (0.0, arrivals / length);
        }
        self.timeouts = (self.timeouts + timeouts).clamp(0.0, GRACE + LONGEST);
    }

    /// It halves in the timeout after the grace, and then shrinks ever faster.
    pub(super) fn shrunk(&self, wait: f64) -> Option<f64> {
        self.has_begun().then(|| wait / (self.timeouts - GRACE).max(0.0).powi(2).exp2())
    }
}
