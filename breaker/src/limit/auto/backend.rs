//! What is measured of the backend, with a limit or without one. Times are seconds.

use super::best_rate::BestRate;
use super::round::Round;
use super::timeout::Timeout;
use super::usual::Usual;
use super::{End, Sample, seconds};
use crate::base::time::{Nanos, Time};

/// Recent counts fade in one timeout, but no one call takes away more than a fifth of them.
const LEAST_KEPT: f64 = 0.8;
/// The latest counts fade this many times as fast, to follow the start of an overload.
const LATEST_SPEED: i32 = 4;
/// An answer has passed the backend's queue if it took less than this share of the running calls' age.
const QUICK: f64 = 0.25;
/// A caller that leaves within this many baselines says nothing of the backend.
const EARLY_LEAVE: f64 = 2.0;
/// A backend that has not answered for this share of the timeout is silent.
pub(super) const SILENCE: f64 = 0.5;
/// Above this share of the timeout, a queue at the backend begins to cost its slower answers.
pub(super) const HARMFUL_LATENCY: f64 = 0.3;
/// The target latency, in baselines. At the least, a backend is never idle, and one that thrashes has lost little.
/// It is higher where the answers' times are spread, or where so few calls run that three more are needed.
const LEAST_TARGET: f64 = 1.3;
const TARGET_PER_SPREAD: f64 = 0.4;
const SPARE_CALLS: f64 = 3.0;
const MOST_TARGET: f64 = 2.5;
/// Where the baseline itself is harmful, the queue adds only this share of it, or of the time that is left.
const SLOW_BACKENDS_QUEUE: f64 = 0.15;

#[derive(Default)]
pub(super) struct Recent {
    pub(super) answers: f64,
    /// Callers that left after a long time are among them.
    pub(super) timeouts: f64,
}

#[derive(Default)]
pub(super) struct Latest {
    starts: f64,
    answers: f64,
    quick_answers: f64,
    sum_of_latencies: f64,
}

impl Latest {
    /// The share of calls that are answered however long the backend's queue is, as cache hits are.
    pub(super) fn quick_share(&self) -> f64 {
        (self.quick_answers / self.starts.max(1.0)).min(1.0)
    }

    /// The share of the other calls that the backend keeps up with. A limit would serve that share of all calls.
    pub(super) fn kept_up_share(&self) -> f64 {
        (self.answers - self.quick_answers) / (self.starts - self.quick_answers).max(1.0)
    }

    pub(super) fn latency(&self) -> f64 {
        self.sum_of_latencies / self.answers.max(f64::MIN_POSITIVE)
    }
}

#[derive(Default)]
pub(super) struct Backend {
    pub(super) now: f64,
    pub(super) running: u32,
    /// Whole numbers, which wrap, so that no error adds up.
    clock: Nanos,
    sum_of_starts: Nanos,
    pub(super) timeout: Timeout,
    pub(super) usual: Usual,
    /// The round that is under way, and the last one that was complete.
    pub(super) round: Round,
    pub(super) last_round: Round,
    pub(super) best_rate: BestRate,
    pub(super) recent: Recent,
    pub(super) latest: Latest,
    pub(super) last_answer: f64,
    pub(super) last_end: f64,
}

impl Backend {
    pub(super) fn new(now: Time) -> Self {
        Self { clock: now.0, ..Self::default() }
    }

    pub(super) fn time(&self, time: Time) -> f64 {
        self.now + seconds(time.since(Time(self.clock)))
    }

    /// Gives the time that has passed while any call ran.
    pub(super) fn advance(&mut self, now: Time) -> f64 {
        let passed = seconds(now.since(Time(self.clock)));
        let busy = if self.running > 0 { passed } else { 0.0 };
        (self.now, self.clock) = (self.now + passed, self.clock.max(now.0));
        self.best_rate.was_busy_for(busy);
        self.round.advance(busy, self.running);

        let kept = (1.0 - passed / self.timeout()).max(LEAST_KEPT);
        self.recent.answers *= kept;
        self.recent.timeouts *= kept;
        self.timeout.fade(kept);
        let Latest { starts, answers, quick_answers, sum_of_latencies } = &mut self.latest;
        let kept = kept.powi(LATEST_SPEED);
        [starts, answers, quick_answers, sum_of_latencies].into_iter().for_each(|it| *it *= kept);
        busy
    }

    pub(super) fn start(&mut self, started: Time, allowed: Nanos) {
        self.running += 1;
        self.sum_of_starts = self.sum_of_starts.wrapping_add(started.0);
        self.latest.starts += 1.0;
        self.timeout.add_allowed(allowed);
        self.usual.guess(self.timeout());
    }

    /// Gives what the end amounts to, which is never `Dropped`.
    pub(super) fn end(&mut self, sample: &Sample) -> End {
        let (took, age) = (seconds(sample.took), self.mean_age());
        self.running -= 1;
        self.sum_of_starts = self.sum_of_starts.wrapping_sub(sample.started.0);
        let (mut end, total) = (sample.end, took + seconds(sample.waited));
        if end == End::Answered {
            self.usual.add_answer(took);
            self.recent.answers += 1.0;
            self.latest.answers += 1.0;
            self.latest.quick_answers += f64::from(took < QUICK * age);
            self.latest.sum_of_latencies += took;
            if self.is_silent() {
                self.best_rate.start_again();
            }
            self.best_rate.add(self.now, self.usual.baseline, self.timeout());
            self.last_answer = self.now;
        } else if end == End::Dropped && total < EARLY_LEAVE * self.usual.baseline {
            end = End::Unknown;
        } else if end == End::Dropped {
            self.timeout.add_leaver(total, self.recent.answers + self.recent.timeouts + 1.0);
            end = End::TimedOut;
        }
        self.recent.timeouts += f64::from(end == End::TimedOut);
        self.last_end = self.now;
        end
    }

    pub(super) fn timeout(&self) -> f64 {
        self.timeout.or_stand_in(self.usual.baseline)
    }

    pub(super) fn mean_age(&self) -> f64 {
        let ages = self.clock.wrapping_mul(self.running.into()).wrapping_sub(self.sum_of_starts);
        seconds(ages) / f64::from(self.running.max(1))
    }

    /// Whether calls have ended since the last answer, and that was long ago.
    pub(super) fn is_silent(&self) -> bool {
        self.last_end > self.last_answer && self.now - self.last_answer > SILENCE * self.timeout()
    }

    /// Enough of a queue to keep the backend busy, and less if the backend is slow anyway.
    pub(super) fn target_latency(&self) -> f64 {
        let (baseline, timeout) = (self.usual.baseline, self.timeout());
        let for_spread = LEAST_TARGET + (self.last_round.spread() - 1.0) * TARGET_PER_SPREAD;
        let for_few = 1.0 + SPARE_CALLS / (self.best_rate.get() * baseline);
        let least = baseline + SLOW_BACKENDS_QUEUE * baseline.min((timeout - baseline).max(0.0));
        let most = (HARMFUL_LATENCY * timeout).max(least);
        (for_spread.max(for_few).min(MOST_TARGET) * baseline).min(most)
    }
}
