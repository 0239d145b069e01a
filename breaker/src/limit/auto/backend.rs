//! What is known of the backend, with a limit or without one.

use super::period::Period;
use crate::base::time::{FOREVER, Nanos, SECOND, Time};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum End {
    Answered,
    Failed,
    TimedOut,
    /// The caller left.
    Dropped,
}

/// A body that has ended.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sample {
    pub(crate) end: End,
    pub(crate) took: Nanos,
    /// The places in use when it started, its own included.
    pub(crate) concurrency: u32,
    pub(crate) timeout: Nanos,
    /// The share of failures at which its circuit opens.
    pub(crate) opens_at: f64,
}

pub(super) struct Backend {
    /// The mean latency with no queue, or 0 before the first answer.
    pub(super) baseline: f64,
    /// The commands' timeout, or what stands in for it.
    pub(super) timeout: f64,
    pub(super) last_sample: Time,
    pub(super) last_answer: Period,
    pub(super) timeouts_in_a_row: u32,
    /// At the start of the first of those.
    pub(super) concurrency_of_timeouts: f64,
    errors_in_a_row: u32,
}

impl Backend {
    pub(super) fn new(now: Time) -> Self {
        Self {
            baseline: 0.0,
            timeout: SECOND as f64,
            last_sample: now,
            last_answer: Period::new(now),
            timeouts_in_a_row: 0,
            concurrency_of_timeouts: 0.0,
            errors_in_a_row: 0,
        }
    }

    /// A caller that leaves early says nothing, but one that has waited long stands in for a timeout.
    pub(super) fn is_told_by(&self, sample: &Sample) -> bool {
        let long = if self.baseline > 0.0 { 2.0 * self.baseline } else { SECOND as f64 / 4.0 };
        sample.end != End::Dropped || sample.took as f64 >= long.max(SECOND as f64 / 50.0)
    }

    pub(super) fn add(&mut self, sample: &Sample, now: Time) {
        self.last_sample = now;
        self.timeout = match sample.timeout {
            FOREVER => (5.0 * self.baseline).max(SECOND as f64),
            timeout => timeout.max(1) as f64,
        };
        match sample.end {
            End::Answered => {
                self.answered(now);
                self.last_answer.add(sample.took, sample.concurrency);
            }
            End::Failed => self.errors_in_a_row = self.errors_in_a_row.saturating_add(1),
            End::TimedOut | End::Dropped => {
                if self.timeouts_in_a_row == 0 {
                    self.concurrency_of_timeouts = sample.concurrency.into();
                }
                self.timeouts_in_a_row = self.timeouts_in_a_row.saturating_add(1);
            }
        }
    }

    pub(super) fn answered(&mut self, now: Time) {
        (self.timeouts_in_a_row, self.errors_in_a_row) = (0, 0);
        (self.last_sample, self.last_answer) = (now, Period::new(now));
    }

    pub(super) fn only_times_out(&self, now: Time) -> bool {
        self.timeouts_in_a_row >= 3 && self.last_answer.age(now) > self.timeout / 2.0
    }

    pub(super) fn seems_dead(&self, now: Time) -> bool {
        self.only_times_out(now) || self.errors_in_a_row >= 30
    }

    /// Below this latency a queue does no harm.
    pub(super) fn harmful_latency(&self) -> f64 {
        0.35 * self.timeout
    }

    /// Enough of a queue to keep the backend busy, and as little as can be if it is slow anyway.
    pub(super) fn target_latency(&self) -> f64 {
        let least = self.baseline
            + (self.baseline / 4.0).min((self.timeout - self.baseline).max(0.0) / 3.0);
        (2.5 * self.baseline).min(self.harmful_latency().max(least))
    }

    /// After this long with few callers turned away, a limit is dropped.
    pub(super) fn calm(&self) -> Nanos {
        (4 * SECOND).max((10.0 * self.baseline) as Nanos)
    }
}

/// The failures beyond a tolerated share, since there were last none (a CUSUM test).
#[derive(Clone, Copy, Default)]
pub(super) struct ExcessFailures(pub(super) f64);

impl ExcessFailures {
    pub(super) fn add(&mut self, sample: &Sample, tolerated: f64) {
        self.0 =
            (self.0 + f64::from(sample.end != End::Answered) - tolerated.clamp(0.1, 0.9)).max(0.0);
    }
}
