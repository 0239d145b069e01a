//! The backend's latency and traffic while it has no queue.

use super::round::Round;

/// The baseline of a backend that has never answered, as a share of the timeout.
const GUESSED_BASELINE: f64 = 0.05;
/// The mean of the first answers is the first baseline, since later ones may already have queued.
const FIRST_ANSWERS: f64 = 4.0;
/// A round takes one timeout, or this share of it if that gives so many answers that slow ones are among them.
const SHORTEST_ROUND: f64 = 0.25;
const MANY_ANSWERS: f64 = 100.0;
/// A queue is building if twice the round's concurrency, and this many more calls, are running at its end.
const SPARE_CALLS: f64 = 5.0;
/// An overload must not become what is usual. So a timeout's rounds move the figures by this share, and the baseline
/// toward no more than this multiple once there are more than a few answers. The first rounds weigh more, but cannot
/// take the baseline above this share of the timeout.
const WEIGHT: f64 = 0.05;
const HIGHEST_RISE: f64 = 1.5;
const FEW_ANSWERS: f64 = 30.0;
const SLOW_RISE_ABOVE: f64 = 1.0 / 6.0;

#[derive(Default)]
pub(super) struct Usual {
    /// The mean latency with no queue.
    pub(super) baseline: f64,
    /// Calls a second. It is 0 before the first round.
    pub(super) rate: f64,
    answers: f64,
    pub(super) round_began: f64,
}

impl Usual {
    pub(super) fn guess(&mut self, timeout: f64) {
        if self.answers == 0.0 {
            self.baseline = GUESSED_BASELINE * timeout;
        }
    }

    pub(super) fn add_answer(&mut self, took: f64) {
        if self.answers < FIRST_ANSWERS {
            self.answers += 1.0;
            self.baseline += (took.max(Round::SHORTEST) - self.baseline) / self.answers;
        }
    }

    /// Learns from a round with no limit, and gives whether that is over.
    pub(super) fn learn(&mut self, round: &Round, running: f64, timeout: f64, now: f64) -> bool {
        let length = now - self.round_began;
        let shortest = if round.answers < MANY_ANSWERS { 1.0 } else { SHORTEST_ROUND };
        if round.answers < FIRST_ANSWERS || length < shortest * timeout {
            return false;
        }
        let only_hang = round.hangs > 0.0 && round.latency() < HIGHEST_RISE * self.baseline;
        if only_hang || running <= 2.0 * round.answering() + SPARE_CALLS {
            let is_early = self.answers < FEW_ANSWERS;
            let highest = if is_early { f64::INFINITY } else { HIGHEST_RISE * self.baseline };
            self.answers += round.answers;
            let least_weight = WEIGHT * (length / timeout).min(1.0);
            let weight = (round.answers / self.answers).max(least_weight);
            let moved = |by| self.baseline + (round.latency().min(highest) - self.baseline) * by;
            self.baseline = moved(weight).min(moved(least_weight).max(SLOW_RISE_ABOVE * timeout));
            let weight = if self.rate == 0.0 { 1.0 } else { weight };
            self.rate += ((round.ends - round.hangs) / length - self.rate) * weight;
        }
        self.round_began = now;
        true
    }
}
