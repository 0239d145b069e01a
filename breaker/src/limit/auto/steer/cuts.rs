//! Judges whether cuts of a limit have lowered the latency.
//!
//! The target comes from the baseline, which may be out of date. If cuts do not lower the latency, that latency is
//! the backend's own: it becomes the baseline, and the cuts are taken back.

use super::{Cuts, HARMLESS_LATENCY, Steering};
use crate::limit::auto::backend::{Backend, HARMFUL_LATENCY};
use crate::limit::auto::chance;
use crate::limit::auto::round::Round;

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
/// A full limit that has held the latency within this factor of its target has shown that no other replica queues,
/// unless calls have priorities: the others' reserves can then raise the latency at any time.
const NEAR_TARGET: f64 = 1.2;
/// If the backend then gets slower, the same answers take more calls at a time, and at once up to this many times more.
const MOST_SLOWDOWN: f64 = 4.0;

impl Steering {
    /// Whether far fewer calls take as long as the backlog did. A queue, also that of others, would shrink or grow.
    /// It does not wait for a complete round, which takes long under a low limit and loses nearly all calls.
    /// If most calls have timed out, the backend may still be working on them, and then they are not fewer.
    pub(super) fn changes_nothing(&self, round: &Round) -> bool {
        self.cuts.is_some_and(|cuts| self.limit < DEEPER * cuts.limit)
            && self.answers_less_timeouts >= 0
            && round.has_begun(self.first_latency)
            && (CLEAR_CUT..1.0 / CLEAR_CUT).contains(&(round.round_trip() / self.first_latency))
    }

    pub(super) fn shows_a_mistake(&self, round: &Round, backend: &Backend) -> bool {
        let before = self.first_baseline(backend);
        !self.has_helped && !gets_usual(round, backend) && round.latency() > MISTAKE * before
    }

    pub(super) fn first_baseline(&self, backend: &Backend) -> f64 {
        self.raised.map_or(backend.usual.baseline, |(baseline, _)| baseline)
    }

    /// The cuts, if they have gone deep and left the latency as it was.
    pub(super) fn cuts_in_vain(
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

    pub(super) fn raise_baseline(&mut self, cuts: Cuts, round: &Round, backend: &mut Backend) {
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
}

/// A replica's round has few answers. If chance made one lift its limit, the latency would make the others follow.
fn gets_usual(round: &Round, backend: &Backend) -> bool {
    let most_answers = round.answers + chance(round.answers);
    backend.usual.rate > 0.0 && most_answers >= SHARE_OF_USUAL * backend.usual.rate * round.elapsed
}
