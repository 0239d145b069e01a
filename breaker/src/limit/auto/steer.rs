//! Moves a limit that is in force, so that the latency stays at its target.
//!
//! The target comes from the baseline, which may have changed. So the limit is now and then doubled, to see whether
//! that gives more answers, or halved until that costs some.

use super::End;
use super::backend::{Backend, HARMFUL_LATENCY, SILENCE};
use super::round::Round;

/// One round changes the limit by this factor at most, and goes only part of the way, because it is noisy.
const LARGEST_STEP: f64 = 2.0;
const DAMPING: f64 = 0.8;
/// A rise adds this many times the limit's root, which lets small limits grow and evens out those of replicas.
const RISE: f64 = 0.15;
/// A new baseline adds at most this many calls for each that is being answered.
const LARGEST_JUMP: f64 = 1.5;
/// Above this share of timeouts, harmful latency is cut whatever the baseline, and by at least this factor.
const MANY_TIMEOUTS: f64 = 0.1;
const CUT_FOR_TIMEOUTS: f64 = 0.7;
/// Calls to a silent backend only add to its backlog, so each round of them cuts the limit by this factor.
const CUT_FOR_SILENCE: f64 = 0.25;
/// A round says what the limit does if this share of it was in use, which it is not between bursts.
const USED: f64 = 0.7;
/// A latency or a rate that keeps the first share of its value has not changed. Under the second it has fallen.
const UNCHANGED: f64 = 0.85;
const FALLEN: f64 = 0.75;
/// A latency above this share of the timeout may be the queue of other replicas. It counts as the backend's own only
/// after this many rounds of cuts have not lowered it, and have left this share of the answers.
const VERY_SLOW: f64 = 0.4;
const VAIN_CUTS: u32 = 3;
const FEW_LEFT: f64 = 0.5;
/// The limit is doubled only if twice the latency is harmless. That has helped if it gives this many more answers.
const LOW_LATENCY: f64 = 0.25;
const GAIN: f64 = 1.2;
/// The rounds between two trials, which cost up to a third of a round, and before one that checks a raised baseline.
const ROUNDS_BETWEEN: u32 = 60;
const ROUNDS_BEFORE_CHECK: u32 = 12;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Trial {
    #[default]
    Double,
    Halve,
}

#[derive(Default)]
pub(super) struct Steering {
    limit: f64,
    /// Half of the calls that ran when the overload was found. No estimate of the limit goes above it.
    most_at_first: f64,
    /// The answers and the length of the last few rounds, and the best rate that those have had.
    recent: (f64, f64),
    capacity: f64,
    /// Whether the backend has a queue from before the limit, or has stopped answering, and when that ended.
    is_draining: bool,
    drained_at: f64,
    /// When the backend's queue was last that of an earlier, very different limit.
    unsettled_at: f64,
    cut_for_silence_at: f64,
    /// The rounds in a row in which cuts have not lowered the latency, and that latency.
    vain_cuts: (u32, f64),
    /// The trial under way with the round before it, and the next one with the rounds until it.
    trial: Option<(Trial, Round)>,
    next_trial: (Trial, u32),
}

impl Steering {
    pub(super) fn new(backend: &Backend) -> Self {
        let most_at_first = f64::from(backend.running) / 2.0;
        let limit =
            (backend.best_rate.get() * backend.target_latency()).min(most_at_first).max(1.0);
        let cut_for_silence_at = backend.now;
        Self { limit, most_at_first, is_draining: true, cut_for_silence_at, ..Self::default() }
    }

    pub(super) fn limit(&self) -> u32 {
        (self.limit.round() as u32).max(1)
    }

    /// `loses_calls` tells whether callers have lately waited in vain.
    pub(super) fn add_end(
        &mut self,
        end: End,
        took: f64,
        backend: &mut Backend,
        loses_calls: bool,
    ) {
        if !self.has_settled(end, took, backend) {
            backend.round = Round::default();
            return;
        }
        backend.round.add(end, took);
        let (round, round_trip) = (backend.round, backend.last_round.round_trip());
        let is_plainly_too_low = || {
            let has_room = round.highest_latency() < backend.target_latency();
            round.is_telling(round_trip)
                && (has_room || round.highest_rate() < FALLEN * self.capacity)
        };
        if round.is_complete(backend.timeout(), round_trip) {
            backend.last_round = round;
            backend.usual.baseline = backend.usual.baseline.min(round.highest_latency());
        } else if self.trial.is_some() || !is_plainly_too_low() {
            return;
        }
        backend.round = Round::default();
        match self.trial.take() {
            None => self.end_round(&round, backend, loses_calls),
            Some((Trial::Double, before)) => self.end_doubling(&before, &round, backend),
            Some((Trial::Halve, before)) => self.end_halving(&before, &round, backend),
        }
    }

    /// Whether this end is a measure of the limit.
    fn has_settled(&mut self, end: End, took: f64, backend: &Backend) -> bool {
        let (now, is_over_limit) = (backend.now, backend.running > self.limit());
        if backend.is_silent() && end == End::TimedOut {
            (self.is_draining, self.trial) = (true, None);
            if !is_over_limit && now - self.cut_for_silence_at >= SILENCE * backend.timeout() {
                (self.limit, self.cut_for_silence_at) =
                    ((self.limit * CUT_FOR_SILENCE).max(1.0), now);
            }
        } else if self.is_draining && end == End::Answered {
            // Now is when the backend shows its capacity. If it has slowed down, it still takes the usual calls.
            let (rate, recent) = (backend.best_rate.get(), &backend.recent);
            self.limit = self.limit.max(
                (rate.max(backend.usual.rate) * backend.target_latency()).min(self.most_at_first),
            );
            self.capacity = (UNCHANGED * rate).min(self.most_at_first / backend.target_latency());
            let was_in_time = recent.timeouts < MANY_TIMEOUTS * recent.answers;
            self.vain_cuts = (if was_in_time { VAIN_CUTS } else { 0 }, backend.latest.latency());
            (self.is_draining, self.drained_at, self.unsettled_at) = (is_over_limit, now, now);
        }
        let stood_in_backlog = end == End::Answered && now - took < self.drained_at;
        if self.is_draining || is_over_limit && self.trial.is_some() {
            self.unsettled_at = now;
        }
        !is_over_limit && !stood_in_backlog && now > self.unsettled_at + backend.target_latency()
    }

    fn end_round(&mut self, round: &Round, backend: &mut Backend, loses_calls: bool) {
        let (latency, timeout) = (round.latency(), backend.timeout());
        let times_out = round.round_trip() > HARMFUL_LATENCY * timeout
            && round.timeouts > MANY_TIMEOUTS * round.answers;
        let most = if times_out { CUT_FOR_TIMEOUTS } else { LARGEST_STEP };
        let room = (backend.target_latency() / latency).clamp(1.0 / LARGEST_STEP, most);
        self.vain_cuts = match self.vain_cuts {
            _ if room >= 1.0 || times_out => (0, 0.0),
            (rounds @ 1.., before) if latency > UNCHANGED * before => (rounds + 1, before),
            _ => (1, latency),
        };
        if self.is_used(round) && !times_out {
            self.recent = (self.recent.0 / 2.0 + round.answers, self.recent.1 / 2.0 + round.length);
            let (answers, length) = self.recent;
            self.capacity = self.capacity.max((answers - answers.sqrt() / 2.0) / length);
            let rate = if self.limit() == 1 { 0.0 } else { (answers / length).max(round.rate()) };
            let has_fallen = room < 1.0 && rate < FALLEN * self.capacity;
            let (trial, rounds) = self.next_trial;
            self.next_trial.1 = rounds.saturating_sub(loses_calls.into());
            let due = (rounds == 0 && room * UNCHANGED < 1.0).then_some(trial);
            if latency <= LOW_LATENCY * timeout {
                if let Some(trial) = has_fallen.then_some(Trial::Double).or(due) {
                    return self.begin(trial, round, backend);
                }
            } else if latency <= VERY_SLOW * timeout && has_fallen {
                return self.set_baseline(latency, round, backend);
            } else if self.vain_cuts.0 >= VAIN_CUTS && rate < FEW_LEFT * self.capacity {
                backend.usual.baseline = latency;
                return self.set_baseline(latency, round, backend);
            } else if due == Some(Trial::Halve) {
                return self.begin(Trial::Halve, round, backend);
            } else if due.is_some() {
                self.next_trial = (Trial::Halve, ROUNDS_BETWEEN);
            }
        }
        // Calls that hang take permits whatever the limit, so only the others are scaled.
        let answering = round.answering().max(1.0);
        let change = answering * (room.powf(DAMPING) - 1.0);
        if room >= 1.0 && round.was_full {
            self.limit += change + RISE * answering.sqrt();
        } else if room < 1.0 && (loses_calls || round.timeouts > 0.0) {
            self.limit = (self.limit + change).max(1.0);
        }
    }

    fn is_used(&self, round: &Round) -> bool {
        round.was_full && round.concurrency() > USED * self.limit
    }

    fn begin(&mut self, trial: Trial, round: &Round, backend: &Backend) {
        self.limit = match trial {
            Trial::Double => self.limit + round.answering().max(1.0),
            Trial::Halve => (round.concurrency() - round.answering() / 2.0).max(1.0),
        };
        (self.trial, self.unsettled_at) = (Some((trial, *round)), backend.now);
    }

    fn end_doubling(&mut self, before: &Round, round: &Round, backend: &mut Backend) {
        let rate_before = before.rate().midpoint(self.recent.0 / self.recent.1);
        if round.rate() > GAIN * rate_before {
            self.capacity = self.capacity.max(round.rate());
            return self.set_baseline(before.latency().min(round.latency()), round, backend);
        }
        self.limit = (self.limit - before.answering().max(1.0)).max(1.0);
        (self.capacity, self.unsettled_at) = (rate_before.max(round.rate()), backend.now);
        self.next_trial = (Trial::Halve, ROUNDS_BETWEEN);
    }

    fn end_halving(&mut self, before: &Round, round: &Round, backend: &mut Backend) {
        let rate_before = before.rate().max(self.recent.0 / self.recent.1);
        if self.is_used(round) && self.limit() > 1 && round.rate() >= UNCHANGED * rate_before {
            return self.begin(Trial::Halve, round, backend);
        }
        self.capacity = round.rate().max(rate_before);
        self.set_baseline(round.latency(), round, backend);
        self.next_trial = (Trial::Double, ROUNDS_BETWEEN);
    }

    /// The backend has shown `latency` with no queue, so the limit goes up to where it gives its capacity.
    fn set_baseline(&mut self, latency: f64, round: &Round, backend: &mut Backend) {
        // Replicas would otherwise take each other's queue for the baseline, and raise it without end.
        let highest = backend.usual.baseline.max(UNCHANGED * HARMFUL_LATENCY * backend.timeout());
        backend.usual.baseline = latency.min(highest);
        let needed = self.capacity * backend.target_latency().max(latency);
        self.limit += (needed - round.answering()).clamp(0.0, LARGEST_JUMP * round.answering());
        (self.capacity, self.recent, self.vain_cuts) = Default::default();
        (self.unsettled_at, self.next_trial) = (backend.now, (Trial::Halve, ROUNDS_BEFORE_CHECK));
    }
}
