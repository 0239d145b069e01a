//! The calls that ended between two decisions. Only answers count in the latency, so that calls which hang
//! whatever the load do not shrink the limit.

use super::End;

/// Fewer answers have no spread to speak of.
const FEWEST_ANSWERS: f64 = 4.0;
/// A round has measured the latency with this many answers, if their standard error is this share of it.
const ENOUGH_ANSWERS: f64 = 15.0;
const SMALL_ERROR: f64 = 0.1;
/// It takes two round trips for a new limit to show in the slower answers.
const FEWEST_ROUND_TRIPS: f64 = 2.0;
/// A round takes a fifth of the timeout, which evens out short pauses, or this many round trips if that is less.
const SHARE_OF_TIMEOUT: f64 = 0.2;
const MOST_ROUND_TRIPS: f64 = 20.0;
/// After this many timeouts it ends with what it has.
const MOST_TIMEOUTS: f64 = 2.0;
/// A few answers may not show their spread, so their latency could be this many times as high.
const UNSEEN_SPREAD: f64 = 1.3;

#[derive(Clone, Copy, Default)]
pub(super) struct Round {
    /// The time in which any call ran.
    pub(super) length: f64,
    /// With the time between bursts.
    pub(super) elapsed: f64,
    /// The sum of the time that calls ran.
    running_time: f64,
    pub(super) answers: f64,
    pub(super) timeouts: f64,
    pub(super) ends: f64,
    /// The ends that were lost whatever the load, while there were many such.
    pub(super) hangs: f64,
    /// Whether a call found no free permit.
    pub(super) was_full: bool,
    sum: f64,
    sum_of_squares: f64,
}

impl Round {
    /// Less latency than this is the noise of the scheduler.
    pub(super) const SHORTEST: f64 = 0.001;

    pub(super) fn advance(&mut self, passed: f64, busy: f64, running: u32) {
        self.elapsed += passed;
        self.length += busy;
        self.running_time += busy * f64::from(running);
    }

    pub(super) fn add(&mut self, end: End, took: f64) {
        self.ends += 1.0;
        self.timeouts += f64::from(end == End::TimedOut);
        if end == End::Answered {
            let took = took.max(Self::SHORTEST);
            self.answers += 1.0;
            self.sum += took;
            self.sum_of_squares += took * took;
        }
    }

    pub(super) fn latency(&self) -> f64 {
        self.sum / self.answers.max(1.0)
    }

    /// The latency, weighted toward the slow answers. Running calls are half this old on average.
    pub(super) fn round_trip(&self) -> f64 {
        self.sum_of_squares / self.sum.max(Self::SHORTEST)
    }

    /// 1 if all answers take the same time, and 2 if their times are exponential, which is the guess with none.
    pub(super) fn spread(&self) -> f64 {
        if self.answers > 0.0 { self.round_trip() / self.latency() } else { 2.0 }
    }

    /// The standard error of the latency, as a share of it.
    fn error(&self) -> f64 {
        ((self.spread() - 1.0).max(0.0) / self.answers).sqrt()
    }

    /// The running calls that will be answered, by Little's law. The others hang or fail.
    pub(super) fn answering(&self) -> f64 {
        self.sum.min(self.running_time) / self.length.max(Self::SHORTEST)
    }

    pub(super) fn rate(&self) -> f64 {
        self.answers / self.length
    }

    /// Rare slow answers may not have come yet, so it goes by the `usual_round_trip` too.
    pub(super) fn is_complete(&self, timeout: f64, usual_round_trip: f64) -> bool {
        let round_trip = self.round_trip().max(usual_round_trip);
        if self.answers < FEWEST_ANSWERS || self.length < FEWEST_ROUND_TRIPS * round_trip {
            return false;
        }
        let shortest = (SHARE_OF_TIMEOUT * timeout).min(MOST_ROUND_TRIPS * round_trip);
        self.length >= shortest && self.answers >= ENOUGH_ANSWERS && self.error() <= SMALL_ERROR
            || self.length >= MOST_TIMEOUTS * timeout
    }

    /// Whether a full limit has had a few answers, and the time of a `round_trip`.
    pub(super) fn has_begun(&self, round_trip: f64) -> bool {
        self.was_full && self.answers >= FEWEST_ANSWERS && self.length >= round_trip
    }

    /// Whether it is plain, before the round is complete, that callers wait though the latency is below `target`.
    pub(super) fn shows_room(&self, target: f64, usual_round_trip: f64) -> bool {
        self.has_begun(self.round_trip().max(usual_round_trip)) && self.highest_latency() < target
    }

    /// By two standard errors.
    pub(super) fn highest_latency(&self) -> f64 {
        self.latency() * (UNSEEN_SPREAD + 2.0 * self.error())
    }
}
