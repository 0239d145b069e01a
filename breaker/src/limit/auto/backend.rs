//! What is measured of the backend, with a limit or without one. Times are seconds.

use super::hangs::Hangs;
use super::round::Round;
use super::running::Running;
use super::timeout::Timeout;
use super::usual::Usual;
use super::{End, Sample, chance};
use crate::base::time::{Time, seconds};

/// Recent counts fade in one timeout, but no one call takes away more than a fifth of them.
const LEAST_KEPT: f64 = 0.8;
/// The latest counts fade this many times as fast, to follow the start of an overload.
const LATEST_SPEED: i32 = 4;
/// The present latency is the mean of about this many answers.
const LAST_ANSWERS: f64 = 8.0;
/// An answer has passed the backend's queue if it took less than this share of the running calls' age.
const QUICK: f64 = 0.25;
/// Calls have begun together if they are on average this share of the timeout old.
const TOGETHER: f64 = 0.01;
/// A burst is remembered until the running calls are fewer by this factor, and more by it are not the burst's.
pub(super) const BURST_RANGE: f64 = 2.0;
/// A latency within this factor of the baseline is as usual.
const AS_USUAL: f64 = 1.5;
/// A body that has waited elsewhere for this share of its own time may have timed out for that. It sets no limit here.
const LONG_WAIT: f64 = 0.125;
/// A caller that leaves within this many baselines says nothing of the backend.
const EARLY_LEAVE: f64 = 2.0;
/// Nor does a later one, unless the last answers were all slow, a slow one was the last before its call, or none has
/// come for this many timeouts.
const NO_ANSWER: f64 = 2.0;
/// So many slow answers in a row are a sign of a queue. So is a latency of this many baselines.
const SLOW_ROW: f64 = 3.0;
const QUEUED_LATENCY: f64 = 2.0;
/// A usual answer overtakes the running calls if they are this many times their usual age, and more than chance explains.
const OVERTAKEN_AGE: f64 = 1.4;
const AGE_BY_CHANCE: f64 = 6.0;
/// A backend that has not answered for this share of the timeout is silent.
pub(super) const SILENCE: f64 = 0.5;
/// Above this share of the timeout, a queue at the backend begins to cost its slower answers.
pub(super) const HARMFUL_LATENCY: f64 = 0.3;
/// The target latency, in baselines. At the least, a backend is never idle, and one that thrashes has lost little.
/// It is higher where the answers' times are spread.
const LEAST_TARGET: f64 = 1.25;
const TARGET_PER_SPREAD: f64 = 0.4;
const MOST_TARGET: f64 = 2.5;
/// Where the baseline itself is harmful, the queue adds only this share of it, or of the time that is left.
const SLOW_BACKENDS_QUEUE: f64 = 0.15;

#[derive(Default)]
pub(super) struct Latest {
    pub(super) time: f64,
    pub(super) starts: f64,
    pub(super) answers: f64,
    quick_answers: f64,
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

    pub(super) fn rate(&self) -> f64 {
        self.answers / self.time.max(Round::SHORTEST)
    }
}

#[derive(Default)]
pub(super) struct Backend {
    pub(super) now: f64,
    pub(super) bodies: Running,
    /// The most calls that one has lately begun together with, as the workers of a job do.
    pub(super) burst: f64,
    pub(super) clock: Time,
    pub(super) timeout: Timeout,
    pub(super) usual: Usual,
    /// The round that is under way, and the last one that was complete.
    pub(super) round: Round,
    pub(super) last_round: Round,
    pub(super) recent_answers: f64,
    /// Callers that left after a long time are among them.
    pub(super) recent_timeouts: f64,
    /// The recent bodies' time in the queues of inner commands, less their other time.
    pub(super) queued_inside_beyond_work: f64,
    pub(super) latency: f64,
    slow_answers_in_a_row: f64,
    pub(super) hangs: Hangs,
    pub(super) latest: Latest,
    pub(super) last_answer: f64,
    pub(super) last_end: f64,
    pub(super) silence_ended: Time,
}

impl Backend {
    pub(super) fn new(now: Time) -> Self {
        Self { clock: now, ..Self::default() }
    }

    pub(super) fn time(&self, time: Time) -> f64 {
        self.now + seconds(time.since(self.clock))
    }

    /// Gives the time that has passed while any call ran.
    pub(super) fn advance(&mut self, now: Time) -> f64 {
        let passed = seconds(now.since(self.clock));
        let busy = if self.running() > 0 { passed } else { 0.0 };
        (self.now, self.clock) = (self.now + passed, self.clock.max(now));
        self.round.advance(passed, busy, self.running());

        let kept = (1.0 - passed / self.timeout()).max(LEAST_KEPT);
        self.recent_answers *= kept;
        self.recent_timeouts *= kept;
        self.queued_inside_beyond_work *= kept;
        self.timeout.fade(kept);
        self.burst = (BURST_RANGE * f64::from(self.running())).clamp(self.burst * kept, self.burst);
        let Latest { time, starts, answers, quick_answers } = &mut self.latest;
        let kept = kept.powi(LATEST_SPEED);
        *time += passed;
        [time, starts, answers, quick_answers].into_iter().for_each(|it| *it *= kept);
        busy
    }

    pub(super) fn start(&mut self, started: Time) {
        let others = f64::from(self.running());
        self.bodies.start(started);
        self.usual.guess(self.timeout());
        if others > self.burst && self.mean_age() < TOGETHER * self.timeout() {
            self.burst = others;
        }
    }

    /// Gives what the end amounts to, which is never `Dropped` or `Ignored`.
    pub(super) fn end(&mut self, sample: &Sample, is_limited: bool) -> End {
        let (mut end, took, age) = (sample.end, seconds(sample.took), self.mean_age());
        self.bodies.end(sample.started);
        if end == End::Ignored {
            // It sets no limit, but must be able to end one. A quick one may never have reached the backend.
            let is_answer = is_limited && took >= QUICK * self.usual.baseline;
            end = if is_answer { End::Answered } else { End::Unknown };
        }
        if end == End::TimedOut && !is_limited && seconds(sample.waited) > LONG_WAIT * took {
            end = End::Unknown;
        }
        if end == End::Answered {
            self.add_answer(took, age);
        } else if end == End::Dropped {
            end = self.add_leaver(sample);
        }
        if matches!(sample.end, End::TimedOut | End::Dropped) && sample.took > sample.waited {
            self.hangs.add_loss(took);
            self.round.hangs += f64::from(self.hangs.are_many);
        }
        self.hangs.follow_a_queue |= self.slow_answers_in_a_row >= SLOW_ROW;
        self.recent_timeouts += f64::from(end == End::TimedOut);
        let queued = seconds(sample.queued_inside);
        self.queued_inside_beyond_work += queued - (took - queued).max(0.0);
        self.last_end = self.now;
        end
    }

    /// The running calls had this mean `age`.
    fn add_answer(&mut self, took: f64, age: f64) {
        if self.is_silent() {
            self.silence_ended = self.clock;
        }
        self.usual.add_answer(took);
        self.recent_answers += 1.0;
        self.latest.answers += 1.0;
        self.latest.quick_answers += f64::from(took < QUICK * age);
        self.latency += (took - self.latency) / LAST_ANSWERS;
        self.last_answer = self.now;

        let (baseline, running) = (self.usual.baseline, f64::from(self.running().max(1)));
        let is_slow = took > AS_USUAL * baseline;
        self.slow_answers_in_a_row = f64::from(is_slow) * (self.slow_answers_in_a_row + 1.0);
        let oldest = (OVERTAKEN_AGE + AGE_BY_CHANCE / chance(running)) * self.usual_age();
        // A cache hit is quick however long the queue is.
        if took >= QUICK * baseline {
            match self.answers_are_usual() {
                true => self.hangs.add_usual_answer(!is_slow && age > oldest),
                false => self.hangs.add_slow_answer(),
            }
        }
    }

    fn add_leaver(&mut self, sample: &Sample) -> End {
        let (baseline, total) = (self.usual.baseline, seconds(sample.took + sample.waited));
        let quiet = self.now - self.last_answer;
        let may_queue = self.slow_answers_in_a_row
            >= if quiet > total { 1.0 } else { LAST_ANSWERS }
            || quiet > NO_ANSWER * self.timeout.generous(baseline);
        let is_late = total >= EARLY_LEAVE * baseline;
        // The waiters' patience counts while a limit keeps the answers quick.
        if is_late && (may_queue || sample.waited > 0) {
            self.timeout.add_leaver(total, self.recent_answers + self.recent_timeouts + 1.0);
        }
        if !may_queue && sample.took > sample.waited {
            self.hangs.add_impatient_caller();
        }
        if is_late && (may_queue || sample.waited > sample.took) {
            End::TimedOut
        } else {
            End::Unknown
        }
    }

    pub(super) fn answers_are_usual(&self) -> bool {
        self.latency < QUEUED_LATENCY * self.usual.baseline
    }

    /// Of the running calls, with no queue.
    pub(super) fn usual_age(&self) -> f64 {
        self.usual.baseline * self.last_round.spread() / 2.0
    }

    pub(super) fn running(&self) -> u32 {
        self.bodies.count()
    }

    pub(super) fn timeout(&self) -> f64 {
        self.timeout.or_stand_in(self.usual.baseline)
    }

    /// The calls a second that it can be expected to answer.
    pub(super) fn rate(&self) -> f64 {
        self.latest.rate().max(self.usual.rate)
    }

    /// The running calls that will time out though the others are answered as usual, at this `rate` of answers.
    pub(super) fn hanging(&self, rate: f64) -> f64 {
        if self.hangs.are_many {
            return rate * self.hangs.time_per_answer;
        }
        let round = &self.last_round;
        let is_usual =
            (1.0 / AS_USUAL..AS_USUAL).contains(&(round.latency() / self.usual.baseline));
        if is_usual { round.timeouts / round.length * self.timeout() } else { 0.0 }
    }

    pub(super) fn mean_age(&self) -> f64 {
        self.bodies.mean_age(self.clock)
    }

    /// Whether calls have ended since the last answer, and that was long ago.
    pub(super) fn is_silent(&self) -> bool {
        self.last_end > self.last_answer && self.now - self.last_answer > SILENCE * self.timeout()
    }

    /// Enough of a queue to keep the backend busy, and less if the backend is slow anyway.
    pub(super) fn target_latency(&self) -> f64 {
        let (baseline, timeout) = (self.usual.baseline, self.timeout());
        let for_spread = LEAST_TARGET + (self.last_round.spread() - 1.0) * TARGET_PER_SPREAD;
        let least = baseline + SLOW_BACKENDS_QUEUE * baseline.min((timeout - baseline).max(0.0));
        let most = (HARMFUL_LATENCY * timeout).max(least);
        (for_spread.min(MOST_TARGET) * baseline).min(most)
    }
}
