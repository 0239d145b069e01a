//! Looks for overload while there is no limit.
//!
//! A backend that has become slow for its own reasons shows one step in latency. A queue shows as
//! step after step, even in the fastest answers, while ever more calls are under way.

use super::backend::{Backend, End, ExcessFailures, Sample};
use super::period::Period;
use crate::base::time::{Nanos, SECOND, Time};

/// The rise in latency that counts as a step.
const STEP: f64 = 1.2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    /// Latency grows with each round trip.
    GrowingQueue,
    /// It creeps up, as it does in a slight overload.
    SlowRise,
    /// Slow answers have turned into timeouts.
    Timeouts,
    /// The backend answers some calls and fails most, as it does when it sheds load.
    Errors,
}

impl Cause {
    pub(crate) fn describe(self) -> &'static str {
        match self {
            Self::GrowingQueue => "latency grows with the calls under way",
            Self::SlowRise => "latency has crept up",
            Self::Timeouts => "slow answers have turned into timeouts",
            Self::Errors => "it answers some calls and fails most",
        }
    }
}

pub(super) struct Overload {
    pub(super) cause: Cause,
    /// The answers that show it.
    pub(super) seen: Period,
    /// More calls were under way than usual before the trouble began, so this is no plain hang.
    pub(super) load_came_first: bool,
}

#[derive(Clone, Copy)]
struct Rise {
    fastest: f64,
    steps: u32,
    first_step: Time,
    last_step: Time,
}

impl Rise {
    fn from(fastest: f64, now: Time) -> Self {
        Self { fastest, steps: 0, first_step: now, last_step: now }
    }
}

pub(super) struct Watch {
    period: Period,
    previous: Period,
    periods: f64,
    usual_concurrency: f64,
    rise: Rise,
    excess: ExcessFailures,
    /// The answers to calls that started during the excess. A dead backend gives none.
    despite_excess: Period,
    samples_in_excess: f64,
    /// Since the circuit last began with an empty window.
    samples_in_window: u32,
    has_opened: bool,
    no_trial_until: Time,
}

impl Watch {
    pub(super) fn new(now: Time) -> Self {
        Self {
            period: Period::new(now),
            previous: Period::new(now),
            periods: 0.0,
            usual_concurrency: 0.0,
            rise: Rise::from(f64::INFINITY, now),
            excess: ExcessFailures::default(),
            despite_excess: Period::new(now),
            samples_in_excess: 0.0,
            samples_in_window: 0,
            has_opened: false,
            no_trial_until: Time(0),
        }
    }

    /// Goes on after a gap, with what it has learnt of the usual.
    pub(super) fn resume(&mut self, now: Time) {
        (self.period, self.rise) = (Period::new(now), Rise::from(f64::INFINITY, now));
        self.excess = ExcessFailures::default();
    }

    pub(super) fn circuit_closed(&mut self, now: Time) {
        self.resume(now);
        (self.samples_in_window, self.has_opened) = (0, true);
    }

    /// A limit has not helped, so the load before it was usual.
    pub(super) fn was_wrong(&mut self, concurrency: f64, now: Time) {
        (self.usual_concurrency, self.no_trial_until) = (concurrency, now + 10 * SECOND);
    }

    pub(super) fn add(
        &mut self,
        sample: &Sample,
        backend: &mut Backend,
        running: f64,
        now: Time,
    ) -> Option<Overload> {
        if self.excess.0 == 0.0 {
            (self.despite_excess, self.samples_in_excess) = (Period::new(now), 0.0);
        }
        self.excess.add(sample, sample.opens_at);
        self.samples_in_excess += 1.0;
        self.samples_in_window = self.samples_in_window.saturating_add(1);
        if sample.end != End::Answered {
            let overload =
                || self.timeouts(sample, backend, now).or_else(|| self.errors(sample, now));
            return (now >= self.no_trial_until).then(overload).flatten();
        }
        if now.since(self.despite_excess.began) >= sample.took {
            self.despite_excess.add(sample.took, sample.concurrency);
        }
        self.period.add(sample.took, sample.concurrency);
        if self.periods == 0.0 {
            backend.baseline = self.period.fastest;
        }
        if self.period.answers < 4.0 || self.period.age(now) < self.period.latency() / 8.0 {
            return None;
        }
        self.previous = std::mem::replace(&mut self.period, Period::new(now));
        let overload = self.rising_latency(backend, running, now);
        if overload.is_none() {
            self.learn_the_usual(backend, now);
        }
        overload
    }

    fn is_unusual(&self, concurrency: f64) -> bool {
        concurrency >= 1.2 * self.usual_concurrency + 1.5 * self.usual_concurrency.sqrt()
    }

    fn timeouts(&self, sample: &Sample, backend: &Backend, now: Time) -> Option<Overload> {
        let (seen, waited) = (backend.last_answer, sample.took as f64);
        let after_slow_answers = sample.end != End::Failed
            && backend.timeouts_in_a_row >= 6
            && seen.latency() >= 0.4 * waited
            && (waited / 20.0..3.0 * waited).contains(&seen.age(now));
        let load_came_first = self.is_unusual(backend.concurrency_of_timeouts);
        // With so few calls, an overload cannot be told from a hang.
        (after_slow_answers && (load_came_first || self.usual_concurrency < 12.0))
            .then_some(Overload { cause: Cause::Timeouts, seen, load_came_first })
    }

    fn errors(&self, sample: &Sample, now: Time) -> Option<Overload> {
        // The more calls there are, the longer a run that chance alone can give.
        let in_20_ms = self.samples_in_excess * 2e7 / self.despite_excess.age(now).max(1e8);
        let seen = if self.excess.0 >= 12.0 + in_20_ms && self.despite_excess.answers >= 4.0 {
            self.despite_excess
        } else if self.samples_in_window <= 60 && self.excess.0 >= 2.5 && sample.end == End::Failed
        {
            // The circuit's window is nearly empty, which leaves no time to make sure.
            let seen =
                [self.period, self.previous].into_iter().find(|period| period.answers >= 3.0)?;
            let turned_away_at_once =
                sample.concurrency >= 8 && (sample.took as f64) < seen.latency() / 4.0;
            (self.has_opened || turned_away_at_once).then_some(seen)?
        } else {
            return None;
        };
        Some(Overload { cause: Cause::Errors, seen, load_came_first: false })
    }

    fn rising_latency(&mut self, backend: &Backend, running: f64, now: Time) -> Option<Overload> {
        let (seen, before) = (self.previous, self.rise);
        if seen.fastest < STEP * before.fastest {
            if seen.fastest <= before.fastest / STEP {
                self.rise = Rise::from(seen.fastest, now);
            } else if now.since(before.last_step) > (10.0 * backend.timeout) as Nanos {
                self.rise.steps = 0;
            }
            return None;
        }
        let (steps, first_step) =
            (before.steps + 1, if before.steps == 0 { now } else { before.first_step });
        self.rise = Rise { fastest: seen.fastest, steps, first_step, last_step: now };
        if steps < 3 || seen.fastest < backend.harmful_latency().max(1.5 * backend.baseline) {
            return None;
        }
        let (latency, concurrency) = (seen.latency(), seen.concurrency());
        let growing = running >= STEP * concurrency + 2.0 * concurrency.sqrt()
            && now.since(before.last_step) as f64 <= 1.5 * latency
            && seen.fastest >= 0.7 * latency
            && self.is_unusual(concurrency);
        let creeping = steps >= 4
            && seen.fastest >= backend.timeout / 2.0
            && now.since(first_step) as f64 > 6.0 * latency
            && now >= self.no_trial_until;
        let cause = if growing { Cause::GrowingQueue } else { Cause::SlowRise };
        (growing || creeping).then_some(Overload { cause, seen, load_came_first: growing })
    }

    /// It remembers about five seconds, and leaves out a rise that is under way.
    fn learn_the_usual(&mut self, backend: &mut Backend, now: Time) {
        self.periods += 1.0;
        let (seen, by_time) = (self.previous, (self.previous.age(now) / 5e9).min(0.1));
        let weight = match seen.fastest <= backend.baseline {
            true => by_time.max(1.0 / self.periods).min(0.5),
            false if self.rise.steps == 0 => by_time,
            false => 0.0,
        };
        backend.baseline += (seen.latency() - backend.baseline) * weight;
        self.usual_concurrency += (seen.concurrency() - self.usual_concurrency) * weight;
    }
}
