//! The backend's latency and rate while it has no queue.

use super::round::Round;

/// The baseline of a backend that has never answered, as a share of the timeout.
const GUESSED_BASELINE: f64 = 0.05;
/// The mean of the first answers is the first baseline, since later ones may already have queued.
const FIRST_ANSWERS: f64 = 4.0;
/// The next is the mean of the first rounds, unless that is above this share of the timeout.
const FIRST_ROUNDS: f64 = 4.0;
const HIGHEST_FIRST_BASELINE: f64 = 1.0 / 6.0;
/// The answers and timeouts in a first round and in a later one. Shorter ones may hold none of the slow answers.
const FIRST_ROUND: (f64, f64) = (30.0, 0.05);
const LATER_ROUND: (f64, f64) = (100.0, 1.0);
/// A short round goes on while more calls run than this share of its answers, since those are the slow ones.
const MOST_UNANSWERED: f64 = 0.25;
/// With few calls a round ends after this many timeouts.
const LONGEST_ROUND: f64 = 10.0;
/// A later round moves the baseline by these shares. It rises slowly, and toward no more than this multiple,
/// because an overload must not become what is usual.
const FALL: f64 = 0.5;
const RISE: f64 = 0.05;
const HIGHEST_RISE: f64 = 1.5;
/// The rate follows the traffic within a few rounds.
const RATE_WEIGHT: f64 = 0.25;
/// A queue is building if twice the round's concurrency, and this many more calls, are running at its end.
const SPARE_CALLS: f64 = 5.0;

#[derive(Default)]
pub(super) struct Usual {
    /// The mean latency with no queue.
    pub(super) baseline: f64,
    /// Answers a second, with idle time counted. It is 0 before the first round.
    pub(super) rate: f64,
    answers: f64,
    rounds: f64,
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
        let (is_first, timeouts) = (self.rounds < FIRST_ROUNDS, round.length / timeout);
        let (answers, length) = if is_first { FIRST_ROUND } else { LATER_ROUND };
        let is_due = round.answers >= answers && timeouts >= length
            || round.answers > 0.0 && timeouts >= LONGEST_ROUND;
        if !is_due || timeouts < 1.0 && running > MOST_UNANSWERED * round.answers {
            return false;
        }
        self.rounds += 1.0;
        let (weight, highest) = match round.latency() < self.baseline {
            _ if is_first => {
                (1.0 / self.rounds, self.baseline.max(HIGHEST_FIRST_BASELINE * timeout))
            }
            true => (FALL, self.baseline),
            false => (RISE, HIGHEST_RISE * self.baseline),
        };
        if running <= 2.0 * round.answering() + SPARE_CALLS {
            self.baseline += (round.latency().min(highest) - self.baseline) * weight;
            let rate = round.answers / (now - self.round_began).max(round.length);
            self.rate += (rate - self.rate) * weight.max(RATE_WEIGHT);
        }
        self.round_began = now;
        true
    }
}
