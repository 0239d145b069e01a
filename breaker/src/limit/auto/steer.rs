//! Moves a limit that is in force, so that the latency stays at its target.
//!
//! The target comes from the baseline, which may be out of date. If cuts do not lower the latency, that latency is
//! the backend's own: it becomes the baseline, and the cuts are taken back.

use super::backend::{Backend, HARMFUL_LATENCY};
use super::reserve::{MOST_BASELINES, Reserve};
use super::round::Round;
use super::trickle::Trickle;
use super::waiting::Waiting;
use super::{End, chance};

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
/// Cuts show above the noise once they have left this share of the limit. A second rise of the baseline takes two such.
const CLEAR_CUT: f64 = 0.72;
/// A deep cut that keeps a smaller share of the answers has gone too far, even if it has lowered the latency.
const FEW_KEPT: f64 = 0.4;
/// The latency may be the queue of other replicas, and if all raised their baselines it would grow without end. So
/// cuts go on by this factor for each reason to think so: the latency is harmful, or we get this share of our usual
/// answers, or have no usual ones to go by and the latency is not harmless.
const DEEPER: f64 = 0.38;
const SHARE_OF_USUAL: f64 = 0.7;
/// A limit of one, or one that is all reserve, cannot be cut. So its cuts count as made after this many rounds, or at
/// once if it has never helped.
const ROUNDS_AT_LOWEST: u32 = 8;
/// A raised baseline takes answers, and critical calls, from the other replicas. So one that gets its usual answers, and
/// has a reserve or has seen its limit help, first gives them this many rounds to make room.
const ROUNDS_FOR_OTHERS: u32 = 64;
/// A limit that has never lowered a latency of this many baselines was a mistake: the backend is only slower. If we
/// get our usual answers, that latency is rather the queue of another key or replica.
const MISTAKE: f64 = 2.0;
/// Against this many times the known rate, a limit gets the benefit of the doubt. If it went, and the latency was the
/// queue of others after all, the backend would need many timeouts to work off the flood.
const FLOOD: f64 = 4.0;
/// A full limit that has held the latency within this factor of its target has shown that no other replica queues,
/// unless calls have priorities: the others' reserves can then raise the latency at any time.
const NEAR_TARGET: f64 = 1.2;
/// If the backend then gets slower, the same answers take more calls at a time, and at once up to this many times more.
const MOST_SLOWDOWN: f64 = 4.0;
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

    /// Whether far fewer calls take as long as the backlog did. A queue, also that of others, would shrink or grow.
    /// It does not wait for a complete round, which takes long under a low limit and loses nearly all calls.
    fn changes_nothing(&self, round: &Round) -> bool {
        self.cuts.is_some_and(|cuts| self.limit < DEEPER * cuts.limit)
            && round.has_begun(self.first_latency)
            && (CLEAR_CUT..1.0 / CLEAR_CUT).contains(&(round.round_trip() / self.first_latency))
    }

    fn shows_a_mistake(&self, round: &Round, backend: &Backend) -> bool {
        let before = self.first_baseline(backend);
        !self.has_helped && !gets_usual(round, backend) && round.latency() > MISTAKE * before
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

    fn first_baseline(&self, backend: &Backend) -> f64 {
        self.raised.map_or(backend.usual.baseline, |(baseline, _)| baseline)
    }

    /// The cuts, if they have gone deep and left the latency as it was.
    fn cuts_in_vain(
        &mut self,
        round: &Round,
        backend: &Backend,
        has_reserve: bool,
        lowest: f64,
    ) -> Option<Cuts> {
        let (latency, harmful) = (round.latency(), HARMFUL_LATENCY * backend.timeout());
        let here = Cuts { limit: self.limit, latency, rounds: 0 };
        let cuts = self.cuts.get_or_insert(here);
        cuts.rounds = cuts.rounds.saturating_add(1);
        let (kept, target) = (self.limit / cuts.limit, backend.target_latency());
        let gets_usual = gets_usual(round, backend);
        let is_unknown =
            backend.usual.rate == 0.0 && latency > HARMLESS_LATENCY * backend.timeout();
        let doubts = i32::from(gets_usual || is_unknown)
            + i32::from(latency > harmful && !self.has_held_target);
        // After a start in an overload, the target itself holds a queue.
        let is_on_target =
            backend.usual.rate > 0.0 && latency < NEAR_TARGET * target && round.was_full;
        self.has_held_target |= is_on_target && !has_reserve && self.raised.is_none();
        self.has_helped |= latency < target.max(CLEAR_CUT * self.first_latency);
        let again = if self.raised.is_some() { CLEAR_CUT } else { 1.0 };
        let is_lowest = self.limit.round() <= lowest.round();
        let is_deep = match (has_reserve || self.has_helped) && gets_usual {
            true => is_lowest && cuts.rounds > ROUNDS_FOR_OTHERS,
            // The others may still have been working off their backlogs.
            false if gets_usual && cuts.rounds == 1 => false,
            false => {
                kept < CLEAR_CUT * again * DEEPER.powi(doubts)
                    || is_lowest && (!self.has_helped || cuts.rounds > ROUNDS_AT_LOWEST)
            }
        };

        // With a queue the answers stay, and with none they fall as the limit does. The root lies between the two.
        let answers_kept = kept * cuts.latency / latency;
        if latency < target || kept < CLEAR_CUT && answers_kept > kept.sqrt().max(FEW_KEPT) {
            self.cuts = (latency >= target).then_some(here);
            return None;
        }
        is_deep.then_some(*cuts)
    }

    fn raise_baseline(&mut self, cuts: Cuts, round: &Round, backend: &mut Backend) {
        self.raised.get_or_insert((backend.usual.baseline, 0));
        let slowdown = round.latency() / backend.usual.baseline;
        backend.usual.baseline = round.latency();
        self.is_mistake = self.shows_a_mistake(round, backend);
        let mut needed = cuts.limit * (backend.target_latency() / cuts.latency).min(1.0);
        if self.has_held_target && !gets_usual(round, backend) {
            needed *= slowdown.clamp(1.0, MOST_SLOWDOWN);
        }
        (self.limit, self.cuts, self.settled_at) = (self.limit.max(needed), None, backend.now);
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

/// A replica's round has few answers. If chance made one lift its limit, the latency would make the others follow.
fn gets_usual(round: &Round, backend: &Backend) -> bool {
    let most_answers = round.answers + chance(round.answers);
    backend.usual.rate > 0.0 && most_answers >= SHARE_OF_USUAL * backend.usual.rate * round.elapsed
}
