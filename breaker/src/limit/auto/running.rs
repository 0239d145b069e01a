//! The bodies that are under way. One with no timeout may never end, so the oldest are given up.

use crate::base::time::{Nanos, Time, seconds};

/// The bodies that started in one span of time.
#[derive(Clone, Copy, Default)]
struct Cohort {
    from: Time,
    count: u32,
    /// A whole number, which wraps, so that no error adds up.
    sum_of_starts: Nanos,
}

#[derive(Default)]
pub(super) struct Running {
    /// The newer comes first.
    cohorts: [Cohort; 2],
    /// They have not ended, and are not in the count.
    pub(super) given_up: u32,
}

impl Running {
    pub(super) fn count(&self) -> u32 {
        self.cohorts[0].count + self.cohorts[1].count
    }

    fn cohort(&mut self, started: Time) -> Option<&mut Cohort> {
        self.cohorts.iter_mut().find(|cohort| started >= cohort.from)
    }

    pub(super) fn start(&mut self, started: Time) {
        match self.cohort(started) {
            Some(Cohort { count, sum_of_starts, .. }) => {
                (*count, *sum_of_starts) = (*count + 1, sum_of_starts.wrapping_add(started.0));
            }
            None => self.given_up += 1,
        }
    }

    pub(super) fn end(&mut self, started: Time) {
        match self.cohort(started) {
            Some(Cohort { count, sum_of_starts, .. }) => {
                *count = count.saturating_sub(1);
                *sum_of_starts = sum_of_starts.wrapping_sub(started.0);
            }
            None => self.given_up = self.given_up.saturating_sub(1),
        }
    }

    /// A body goes once it is between one and two times so many seconds old. None has started after `now`.
    pub(super) fn give_up_after(&mut self, age: f64, now: Time) {
        let [newer, older] = self.cohorts;
        if seconds(now.since(newer.from)) >= age {
            self.given_up += older.count;
            self.cohorts = [Cohort { from: now + 1, ..Cohort::default() }, newer];
        }
    }

    pub(super) fn mean_age(&self, now: Time) -> f64 {
        let starts = self.cohorts[0].sum_of_starts.wrapping_add(self.cohorts[1].sum_of_starts);
        let ages = now.0.wrapping_mul(self.count().into()).wrapping_sub(starts);
        seconds(ages) / f64::from(self.count().max(1))
    }
}
