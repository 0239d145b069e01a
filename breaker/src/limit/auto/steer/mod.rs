//! Moves a limit that is in force, so that the latency stays at its target.

mod cuts;

use super::End;
use super::backend::{Backend, HARMFUL_LATENCY};
use super::reserve::{MOST_BASELINES, Reserve};
use super::round::Round;
use super::trickle::Trickle;
use super::waiting::Waiting;

/// The first rate counts as much as this many answers from the backlog.
const FIRST_ANSWERS: f64 = 3.0;
/// The first limit and the reserve err on the high side, since half a call matters to a small backend.
const ROUND_UP: f64 = 0.5;
/// One round changes the limit by these factors at most, and goes only part of the way, because it is noisy.
const STEPS: (f64, f64) = (0.55, 2.0);
const DAMPING: f64 = 0.8;
/// Each round adds this many times the limit's root, which lets small limits grow and evens out those of replicas.
const RISE: f64 = 0.2;
/// Above this share of timeouts, harmful latency is cut whatever the baseline, and by at least this factor.
const MANY_TIMEOUTS: f64 = 0.1;
const CUT_FOR_TIMEOUTS: f64 = 0.7;
/// A backend is taken to have room for this many times its usual calls, if they take under this share of the timeout.
const HEADROOM: f64 = 1.5;
const HARMLESS_LATENCY: f64 = HARMFUL_LATENCY / 2.0;
/// Against this many times the known rate, a limit gets the benefit of the doubt. If it went, and the latency was the
/// queue of others after all, the backend would need many timeouts to work off the flood.
const FLOOD: f64 = 4.0;
/// A raised baseline is checked again after this many rounds, which costs about half of one.
const ROUNDS_RAISED: u32 = 100;

/// Where the cuts that are under way began.
#[derive(Clone, Copy)]
struct Cuts {
    limit: f64,
    latency: f64,
    rounds: u32,
}

#[derive(Default)]
pub(super) struct Steering {
    limit: f64,
    pub(super) trickle: Trickle,
    pub(super) reserve: Reserve,
    /// The answers from the backlog, and since when, while it is being worked off.
    drain: Option<(f64, f64)>,
    /// The usual calls a second, or else the answers that the backlog got.
    known_rate: f64,
    /// Calls that started earlier say nothing of this limit.
    settled_at: f64,
    cuts: Option<Cuts>,
    /// The backlog's answers, their round trip, and whether any round has had clearly less.
    backlog: Round,
    first_latency: f64,
    pub(super) has_helped: bool,
    has_held_target: bool,
    /// Since the limit began.
    answers_less_timeouts: i64,
    /// The baseline before it was raised, and the rounds since.
    raised: Option<(f64, u32)>,
    pub(super) is_mistake: bool,
}

impl Steering {
    pub(super) fn new(backend: &Backend) -> Self {
        let rate = backend.rate();
        let time = (FIRST_ANSWERS / rate).min(backend.latency.max(backend.usual.baseline));
        let cuts = Cuts { limit: f64::from(backend.running().max(1)), latency: 0.0, rounds: 0 };
        let drain = Some((rate * time, backend.now - time));
        let first_latency = backend.latency;
        let mut steering = Self { cuts: Some(cuts), drain, first_latency, ..Self::default() };
        steering.estimate(rate, backend);
        steering
    }

    pub(super) fn limit(&self) -> u32 {
        (self.trickle.calls.unwrap_or(self.limit).round() as u32).max(1)
    }

    /// Whether the backend is still working off a backlog, or is silent.
    pub(super) fn is_unsettled(&self) -> bool {
        self.drain.is_some() || self.trickle.calls.is_some()
    }

    /// A backlog shows the backend's `capacity`. If it has slowed down, it still takes the usual calls at a time.
    fn estimate(&mut self, capacity: f64, backend: &Backend) {
        let Some(cuts) = &mut self.cuts else { return };
        cuts.latency = cuts.limit / capacity;
        let rate = capacity.max(backend.usual.rate);
        self.known_rate = if backend.usual.rate > 0.0 { backend.usual.rate } else { capacity };
        let needed = rate * backend.target_latency() + backend.hanging(rate);
        self.limit = (needed + ROUND_UP).min(cuts.limit).max(1.0);
    }

    pub(super) fn add(&mut self, end: End, took: f64, backend: &mut Backend, waiting: &Waiting) {
        let loses_calls = waiting.loses_calls();
        let is_flood = waiting.arrival_rate.is_some_and(|rate| rate > FLOOD * self.known_rate);
        self.answers_less_timeouts +=
            i64::from(end == End::Answered) - i64::from(end == End::TimedOut);
        let mut round = std::mem::take(&mut backend.round);
        if !self.has_settled(end, took, is_flood, backend) {
            return;
        }
        round.add(end, took);
        if !is_flood && self.changes_nothing(&round) && self.shows_a_mistake(&round, backend) {
            (backend.last_round, self.is_mistake) = (round, true);
            backend.usual.baseline = round.latency();
            return;
        }
        let round_trip = backend.last_round.round_trip();
        if round.is_complete(backend.timeout(), round_trip) {
            backend.last_round = round;
            backend.usual.baseline = backend.usual.baseline.min(round.highest_latency());
        } else if !round.shows_room(backend.target_latency(), round_trip) {
            backend.round = round;
            return;
        }
        if let Some((baseline, rounds)) = self.raised.take() {
            match rounds < ROUNDS_RAISED {
                true => self.raised = Some((baseline, rounds + u32::from(loses_calls))),
                false => backend.usual.baseline = backend.usual.baseline.min(baseline),
            }
        }
        self.end_round(&round, backend, loses_calls);
    }

    /// Whether this end is a measure of the limit.
    fn has_settled(&mut self, end: End, took: f64, is_flood: bool, backend: &Backend) -> bool {
        let (now, is_over_limit) = (backend.now, backend.running() > self.limit());
        if end == End::TimedOut && backend.is_silent() {
            if self.drain.take().is_none() && self.trickle.calls.is_none() {
                self.limit = (self.limit * CUT_FOR_TIMEOUTS).max(1.0);
            }
            self.trickle.timed_out(self.limit, backend);
            (self.settled_at, self.first_latency) = (now, backend.timeout());
        } else if end == End::Answered {
            self.trickle.answered(self.limit);
            if let Some((answers, since)) = self.drain {
                // Its last answers are its slowest, and beside them any limit seems to have helped.
                self.backlog.add(end, took);
                self.first_latency =
                    if is_flood { backend.latency } else { self.backlog.round_trip() };
                self.estimate((answers + 1.0) / (now - since), backend);
                self.drain = is_over_limit.then_some((answers + 1.0, since));
                self.settled_at = now;
            }
        }
        let is_early = end == End::Answered && now - took < self.settled_at;
        !is_over_limit && !is_early && !self.is_unsettled()
    }

    fn end_round(&mut self, round: &Round, backend: &mut Backend, loses_calls: bool) {
        let times_out = round.round_trip() > HARMFUL_LATENCY * backend.timeout()
            && round.timeouts > MANY_TIMEOUTS * round.answers;
        let reserved = self.reserve.calls(round.latency(), backend);
        let lowest = (reserved + ROUND_UP).max(self.usual_calls(round, backend)).max(1.0);
        match self.cuts_in_vain(round, backend, reserved > 0.0, lowest) {
            // A backend that is only slow may lose many calls too, but an overloaded one loses most.
            Some(cuts) if round.was_full && round.timeouts < round.answers => {
                self.raise_baseline(cuts, round, backend)
            }
            _ => self.limit = self.next_limit(round, backend, times_out, loses_calls).max(lowest),
        }
    }

    /// A backend that has slowed down still takes its usual calls at a time, and cuts below them would leave it idle.
    fn usual_calls(&self, round: &Round, backend: &Backend) -> f64 {
        let baseline = self.first_baseline(backend);
        let harmless = (MOST_BASELINES * baseline).min(HARMLESS_LATENCY * backend.timeout());
        (HEADROOM * backend.usual.rate * baseline).min(round.rate() * harmless)
    }

    fn next_limit(
        &self,
        round: &Round,
        backend: &Backend,
        times_out: bool,
        loses_calls: bool,
    ) -> f64 {
        let (latency, target) = (round.latency(), backend.target_latency());
        // A burst or a job that is served whole has nothing to gain from a cut.
        let least = if loses_calls || round.timeouts > 0.0 { STEPS.0 } else { 1.0 };
        let most = if times_out { CUT_FOR_TIMEOUTS } else { STEPS.1 };
        let step = (target / latency).powf(DAMPING).max(least).min(most);
        // A queue lengthens only the calls that are answered. With no queue, more answers bring more hangs too.
        let grows_whole = step > 1.0 && backend.hangs.are_many;
        let scaled = if grows_whole { self.limit } else { round.answering().max(1.0) };
        let change = scaled * (step - 1.0) + RISE * scaled.sqrt();
        if change < 0.0 || round.was_full { self.limit + change } else { self.limit }
    }
}
