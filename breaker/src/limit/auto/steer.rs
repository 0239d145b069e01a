//! Moves the limit while the backend is overloaded.
//!
//! It first searches: it halves the limit until latency stops falling, which gives the backend's
//! latency with no queue. Then it holds latency at a small multiple of that.

use super::backend::{Backend, End, ExcessFailures, Sample};
use super::period::Period;
use super::watch::{Cause, Overload};
use crate::base::time::{Nanos, Time};

/// The limit has not helped, so the trouble has nothing to do with load.
pub(super) struct Useless;

#[derive(Clone, Copy)]
struct Search {
    latency_before: f64,
    best_throughput: f64,
}

impl Search {
    fn after(period: &Period) -> Self {
        Self { latency_before: period.latency(), best_throughput: period.throughput() }
    }
}

/// All that has happened since the limit last moved and had time to work.
struct Round {
    answered: Period,
    failures: f64,
    timeouts: f64,
    was_full: bool,
}

impl Round {
    fn new(began: Time) -> Self {
        Self { answered: Period::new(began), failures: 0.0, timeouts: 0.0, was_full: false }
    }
}

pub(super) struct Steering {
    limit: f64,
    /// The last limit under which answers came.
    last_good: f64,
    /// The most places in use since the last search.
    highest: f64,
    /// The largest share by which the limit may grow in a round.
    growth: f64,
    round: Round,
    excess: ExcessFailures,
    search: Option<Search>,
    /// The cause, until the first round has shown whether the limit helps.
    on_trial: Option<Cause>,
    lowest_baseline: f64,
    next_search: Time,
    /// Until then the backend works off the queue that built up before the limit.
    pub(super) draining_until: Time,
    /// The callers that found no place, less a twentieth for each answer. A healthy backend has a few.
    rejections: f64,
    /// When there were last many of them.
    pub(super) last_needed: Time,
    /// How long callers wait, which can be less than the timeout.
    pub(super) timeout: f64,
    pub(super) concurrency_before: f64,
}

impl Steering {
    pub(super) fn begin(overload: &Overload, backend: &Backend, running: f64, now: Time) -> Self {
        let Overload { cause, seen, load_came_first } = *overload;
        let concurrency =
            seen.concurrency().max(if cause == Cause::Errors { running } else { 0.0 });
        let backlog = seen.latency() * (running / concurrency).max(1.0);
        let (share, wait) = match cause {
            Cause::GrowingQueue | Cause::Timeouts => (
                (backend.target_latency() / seen.latency()).clamp(0.4, 0.8),
                backlog + seen.latency(),
            ),
            Cause::SlowRise | Cause::Errors => (0.55, backlog),
        };
        let (limit, timeout) = ((concurrency * share).max(1.0), backend.timeout);
        let draining =
            if load_came_first { (timeout + 1.5 * backlog).min(8.0 * timeout) } else { 0.0 };
        Self {
            limit,
            last_good: limit,
            highest: limit,
            growth: 1.0,
            round: Round::new(now + wait.min(6.0 * timeout) as Nanos),
            excess: ExcessFailures::default(),
            search: Some(Search::after(&seen)),
            on_trial: Some(cause),
            lowest_baseline: 4.0 * backend.baseline,
            next_search: now + Self::between_searches(timeout),
            draining_until: now + draining as Nanos,
            rejections: 30.0,
            last_needed: now,
            timeout,
            concurrency_before: concurrency,
        }
    }

    fn between_searches(timeout: f64) -> Nanos {
        (12.0 * timeout) as Nanos
    }

    pub(super) fn limit(&self, backend: &Backend) -> u32 {
        // A backend still works on calls that have timed out, and needs room to get through them.
        let limit = if backend.only_times_out(backend.last_sample) {
            self.limit / 4.0
        } else {
            self.limit + 0.6
        };
        (limit as u32).max(1)
    }

    pub(super) fn full(&mut self, now: Time) {
        (self.round.was_full, self.rejections) = (true, (self.rejections + 1.0).min(30.0));
        if self.rejections >= 15.0 {
            self.last_needed = now;
        }
    }

    pub(super) fn circuit_closed(&mut self, now: Time) {
        (self.limit, self.last_needed, self.rejections) =
            (self.limit.max(self.last_good), now, 0.0);
        (self.round, self.excess) = (Round::new(now), ExcessFailures::default());
    }

    pub(super) fn add(
        &mut self,
        sample: &Sample,
        backend: &mut Backend,
        running: f64,
        now: Time,
    ) -> Result<(), Useless> {
        if sample.end == End::Answered {
            self.rejections = (self.rejections - 0.05).max(0.0);
        }
        let timed_out = matches!(sample.end, End::TimedOut | End::Dropped);
        if now < self.round.answered.began || timed_out && now < self.draining_until {
            return Ok(());
        }
        self.excess.add(sample, 0.9 * sample.opens_at);
        self.round.timeouts += f64::from(timed_out);
        match sample.end {
            End::Answered => self.round.answered.add(sample.took, sample.concurrency),
            _ => self.round.failures += 1.0,
        }
        let failing = self.excess.0 >= 6.0;
        if failing || self.round_is_over(backend, now) {
            self.end_round(failing, backend, running, now)
        } else {
            Ok(())
        }
    }

    fn round_is_over(&self, backend: &Backend, now: Time) -> bool {
        let Round { answered, failures, .. } = &self.round;
        let (age, latency) = (answered.age(now), answered.latency());
        // One call's wait in a queue says much the same as the next one's, so a round takes several.
        let round_trips = if latency < backend.harmful_latency() { 3.0 } else { 1.0 };
        let enough = answered.is_precise()
            || answered.answers >= 6.0 && age > backend.timeout
            || answered.answers >= 2.0 && age > 3.0 * backend.timeout;
        let share_unknown = self.on_trial == Some(Cause::Errors)
            && *failures > 0.0
            && failures + answered.answers < 40.0;
        enough && age >= round_trips * latency && !share_unknown
    }

    fn end_round(
        &mut self,
        failing: bool,
        backend: &mut Backend,
        running: f64,
        now: Time,
    ) -> Result<(), Useless> {
        let (answered, before, on_trial) = (self.round.answered, self.limit, self.on_trial.take());
        if self.is_useless(on_trial, failing, backend, now) {
            if answered.answers > 0.0 {
                backend.baseline = answered.latency();
            }
            return Err(Useless);
        }
        if failing {
            self.excess = ExcessFailures::default();
            self.limit = self.limit.min(running) * if answered.answers == 0.0 { 0.5 } else { 0.85 };
            // Errors begin just above this limit, unless the backend is dead.
            self.growth = if backend.seems_dead(now) { 1.0 } else { 0.02 };
        } else {
            match self.search.take() {
                // The errors are gone, and would be back just above this limit.
                _ if on_trial == Some(Cause::Errors) => {
                    self.growth = 0.05;
                    backend.baseline = backend.baseline.max(answered.latency() / 2.0);
                }
                Some(search) => self.go_on_searching(search, backend),
                None if self.is_search_due(backend, now) => self.begin_search(),
                None => self.hold_latency(backend),
            }
            self.last_good = self.limit;
        }
        self.limit = self.limit.max(1.0);
        let wait = match (0.85..1.5).contains(&(self.limit / before)) {
            _ if failing && backend.timeouts_in_a_row > 0 => backend.timeout,
            true => 0.0,
            false => answered.latency(),
        };
        self.round = Round::new(now + wait as Nanos);
        Ok(())
    }

    fn is_useless(
        &self,
        on_trial: Option<Cause>,
        failing: bool,
        backend: &Backend,
        now: Time,
    ) -> bool {
        let Round { answered, failures, timeouts, .. } = self.round;
        let fails_at_the_least = failing && self.limit < 1.5 && backend.timeouts_in_a_row < 3;
        let no_better = self.search.is_some_and(|search| match on_trial {
            Some(Cause::Errors) => failures > 0.3 * (failures + answered.answers),
            Some(Cause::SlowRise) => answered.latency() > 0.8 * search.latency_before,
            // Some calls hang though the others meet no queue.
            _ => {
                !failing
                    && now > self.draining_until + backend.timeout as Nanos
                    && answered.answers >= 10.0
                    && timeouts > 0.15 * answered.answers
                    && answered.latency() < 1.1 * backend.baseline
            }
        });
        fails_at_the_least || no_better
    }

    fn begin_search(&mut self) {
        self.search = Some(Search::after(&self.round.answered));
        self.limit = self.limit.min(self.round.answered.concurrency()) / 2.0;
    }

    /// Replicas take each other's queue for the backend's latency, and so raise their baselines in
    /// turn. They began to limit together, so at these times they search together and find the truth.
    fn is_search_due(&mut self, backend: &Backend, now: Time) -> bool {
        if now < self.next_search {
            return false;
        }
        let every = Self::between_searches(self.timeout).max(1);
        self.next_search = now + (every - now.since(self.next_search) % every);
        self.round.was_full
            && backend.target_latency() >= backend.harmful_latency()
            && backend.baseline > 1.2 * self.lowest_baseline
    }

    fn go_on_searching(&mut self, search: Search, backend: &mut Backend) {
        let answered = self.round.answered;
        let (latency, best_throughput) =
            (answered.latency(), search.best_throughput.max(answered.throughput()));
        let is_as_known = (0.9..=1.25).contains(&(latency / backend.baseline));
        if latency < 0.78 * search.latency_before
            && !is_as_known
            && self.limit >= 1.5
            && self.round.was_full
        {
            self.begin_search();
            self.search = Some(Search { latency_before: latency, best_throughput });
            return;
        }
        backend.baseline = latency.min(search.latency_before);
        self.lowest_baseline = self.lowest_baseline.min(backend.baseline);
        self.limit =
            self.limit.max(best_throughput * backend.target_latency().min(2.0 * backend.baseline));
        self.highest = self.limit;
    }

    fn hold_latency(&mut self, backend: &mut Backend) {
        let Round { answered, timeouts, was_full, .. } = self.round;
        let mut latency = answered.latency();
        let no_queue = latency < 1.1 * backend.baseline && timeouts == 0.0;
        backend.baseline +=
            (latency - backend.baseline).min(0.0) * answered.answers / (answered.answers + 60.0);
        if backend.target_latency() < 2.0 * backend.baseline {
            // So close to the timeout, a queue shows in timeouts sooner than in the answers.
            latency += (1.5 * backend.timeout - latency) * timeouts / (answered.answers + timeouts);
        }
        // Half of the way, unless there is no doubt.
        let room = backend.target_latency() / latency;
        if room < 1.0 {
            let share = if room < 0.6 { room.max(0.5) } else { room.sqrt() };
            self.limit = self.limit.min(answered.concurrency() + 1.0) * share;
            // The backend may have become slower, so that no limit could reach the target.
            if self.limit < 1.0 || self.highest > 8.0 && self.limit < 0.55 * self.highest {
                self.limit = answered.concurrency();
                self.begin_search();
            }
        } else if was_full {
            self.growth = (self.growth * 1.5).min(1.0);
            let by_room = if no_queue && backend.timeout > 2.0 * backend.baseline {
                room
            } else {
                room.sqrt()
            };
            self.limit *= by_room.min(1.0 + self.growth);
        }
        self.highest = self.highest.max(self.limit.min(answered.concurrency()));
    }
}
