//! The most answers a second that the backend has lately given. In an overload that is its capacity.

/// A rate from this many answers is within about a fifth.
const ENOUGH_ANSWERS: f64 = 30.0;
/// A rate over less than this share of the timeout may be that of one burst.
const SHORTEST_SPAN: f64 = 1.0 / 16.0;
/// After this many timeouts, fewer answers have to do.
const LONGEST_SPAN: f64 = 4.0;

#[derive(Default)]
pub(super) struct BestRate {
    answers: f64,
    /// The time in which those came. It stands still while no call runs, so that idleness lowers no rate.
    busy: f64,
    best: f64,
    best_at: f64,
}

impl BestRate {
    pub(super) fn get(&self) -> f64 {
        self.best
    }

    pub(super) fn was_busy_for(&mut self, time: f64) {
        self.busy += time;
    }

    pub(super) fn start_again(&mut self) {
        (self.answers, self.busy) = (0.0, 0.0);
    }

    pub(super) fn add(&mut self, now: f64, baseline: f64, timeout: f64) {
        self.answers += 1.0;
        let shortest = (SHORTEST_SPAN * timeout).max(baseline);
        let rate = self.answers / self.busy.max(shortest);
        let is_complete = self.answers >= ENOUGH_ANSWERS && self.busy >= shortest
            || self.busy >= LONGEST_SPAN * timeout;
        let is_telling = is_complete || self.answers >= ENOUGH_ANSWERS || self.best_at == 0.0;
        if is_telling && rate >= self.best || is_complete && now - self.best_at > timeout {
            self.best = rate;
            self.best_at = if is_complete { now } else { self.best_at };
        }
        if is_complete {
            self.start_again();
        }
    }
}
