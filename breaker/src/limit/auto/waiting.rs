//! How long a caller may wait for a permit.
//!
//! A burst or a batch job is served whole, so at first a caller may wait for all the time that it can spare. In a
//! standing overload that would make every answer late, so the wait shrinks for as long as calls are lost.

use super::backend::Backend;
use super::{End, Sample};
use crate::base::time::seconds;
use crate::limit::standing::{FEWEST_CALLS, MANY_LOST, PERIOD, RECOVERY, Standing};

/// The shortest wait is a baseline and the time of this many answers, which keeps enough callers in the queue for
/// the backend to stay busy. It is at most this share of the timeout.
const SPARE_WAITERS: f64 = 4.0;
const LONGEST_SHORTEST: f64 = 0.1;
/// The running means go by about this many values. One answer counts as at most that many times the mean.
const SMOOTHING: f64 = 4.0;
/// A queue that keeps this share of the arrivals, over about two periods, will soon lose calls.
const GROWING: f64 = 0.15;
/// A body that had fewer round trips than this timed out because it had waited.
const ENOUGH_ROUND_TRIPS: f64 = 2.0;
/// With no limit, the callers with the longest timeout are the ones who are served. So they may wait this many times
/// as long as the others, until this share of the last so many calls has used that, which leaves the others nothing.
const PATIENT_WAIT: f64 = 4.0;
const CROWDED: f64 = 0.5;
const CROWDING_CALLS: f64 = 50.0;

#[derive(Clone, Copy, Default)]
pub(super) struct Period {
    began: f64,
    queued_before: f64,
    /// The time in which any call ran.
    busy: f64,
    pub(super) arrivals: f64,
    /// Bodies that started, less those that timed out because they had waited.
    pub(super) served: f64,
    answers: f64,
}

#[derive(Default)]
pub(super) struct Waiting {
    began: f64,
    pub(super) period: Period,
    /// The latency of the bodies that have started under the limit.
    time_needed: f64,
    /// For how long many calls have been lost, and for how many busy timeouts none has.
    standing: Standing,
    pub(super) lossless: f64,
    answered_share: f64,
    /// Of the last period.
    pub(super) arrival_rate: Option<f64>,
    has_lost: bool,
    /// The share of arrivals that have lately made the queue longer.
    growth: f64,
    /// The share of calls that have waited far longer than most may. It stays once it is too high.
    crowding: f64,
}

impl Waiting {
    pub(super) fn new(backend: &Backend) -> Self {
        let (began, time_needed) = (backend.now, backend.usual.baseline);
        Self {
            began,
            time_needed,
            period: Period { began, ..Period::default() },
            ..Self::default()
        }
    }

    pub(super) fn loses_calls(&self) -> bool {
        self.standing.has_begun() || self.has_lost
    }

    pub(super) fn queue_grows(&self) -> bool {
        self.growth >= GROWING
    }

    /// The bodies that a pause has held up say nothing of the next ones. So a slow latency counts once calls are lost.
    pub(super) fn time_needed(&self, backend: &Backend) -> f64 {
        let most = if self.loses_calls() { f64::INFINITY } else { backend.target_latency() };
        self.time_needed.min(most)
    }

    /// Of all arrivals, once the overload has stood for long enough to tell.
    pub(super) fn answered_share(&self) -> Option<f64> {
        self.standing.is_long().then_some(self.answered_share)
    }

    /// Gives whether the body timed out because it had waited.
    pub(super) fn add_end(&mut self, sample: &Sample, end: End, backend: &Backend) -> bool {
        let took = seconds(sample.took);
        self.period.answers += f64::from(end == End::Answered);
        if end == End::Answered && backend.now - took >= self.began {
            self.time_needed +=
                (took.min(SMOOTHING * self.time_needed) - self.time_needed) / SMOOTHING;
        }
        if let Some(longest) = self.longest_for_most(backend).filter(|_| self.crowding < CROWDED) {
            let is_long = seconds(sample.waited) > (PATIENT_WAIT - 1.0) * longest;
            self.crowding += (f64::from(is_long) - self.crowding) / CROWDING_CALLS;
        }
        let had_little =
            took < ENOUGH_ROUND_TRIPS * backend.last_round.round_trip().max(self.time_needed);
        let waited_too_long = end == End::TimedOut && sample.waited > 0 && had_little;
        if waited_too_long {
            // Only the answers that came in time show in the mean, so it would never find that it is too low.
            if self.time_needed < backend.timeout() / 2.0 {
                self.time_needed += took / SMOOTHING;
            }
            self.period.served -= 1.0;
        }
        waited_too_long
    }

    pub(super) fn advance(
        &mut self,
        busy: f64,
        backend: &Backend,
        is_draining: bool,
        queued: impl FnOnce() -> u64,
    ) {
        self.period.busy += busy;
        let Period { began, queued_before, busy, arrivals, served, answers } = self.period;
        let (length, timeout) = (backend.now - began, backend.timeout());
        if length < PERIOD * timeout || arrivals < FEWEST_CALLS {
            return;
        }
        let queued = queued() as f64;
        self.period = Period { began: backend.now, queued_before: queued, ..Period::default() };
        self.arrival_rate = Some(arrivals / length);
        let lost = arrivals + queued_before - served - queued;
        self.answered_share += (answers / arrivals - self.answered_share) / SMOOTHING;
        self.has_lost = lost > 0.0;
        self.growth = self.growth.midpoint((queued - queued_before) / arrivals);
        self.lossless = if self.loses_calls() { 0.0 } else { self.lossless + busy / timeout };

        let will_lose = backend.timeout.get().is_some_and(|it| queued > backend.rate() * it);
        let change = match lost > MANY_LOST * arrivals || will_lose {
            _ if backend.is_silent() && !is_draining => 0.0,
            // Losses with idle time between them are those of bursts.
            true => (busy - (length - busy)).min(timeout),
            false if queued > queued_before.max(1.0) => 0.0,
            false => -RECOVERY * length,
        };
        self.standing.add(arrivals, length, change / timeout);
    }

    pub(super) fn longest(&self, allowed: f64, backend: &Backend) -> Option<f64> {
        let is_spared = self.crowding < CROWDED && backend.timeout.is_longest(allowed);
        Some(self.longest_for_most(backend)? * if is_spared { PATIENT_WAIT } else { 1.0 })
    }

    fn longest_for_most(&self, backend: &Backend) -> Option<f64> {
        let (timeout, rate) = (backend.timeout(), backend.latest.rate());
        let shortest =
            (backend.usual.baseline + SPARE_WAITERS / rate).min(LONGEST_SHORTEST * timeout);
        Some(self.standing.shrunk(timeout - self.time_needed)?.max(shortest))
    }
}
