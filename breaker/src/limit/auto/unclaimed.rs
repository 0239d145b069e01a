//! The permits of waiters whom nobody polls, as a job does not while it works on a result. They would keep the
//! other callers from an idle backend.

use crate::base::time::{MILLISECOND, Nanos, Time};

/// A runtime that keeps up polls a waiter far sooner.
const PERIOD: Nanos = 50 * MILLISECOND;

#[derive(Default)]
pub(super) struct Unclaimed {
    /// The fewest that there have been since the last period began, and since this one did.
    pub(super) lasting: u32,
    fewest: u32,
    period_began: Time,
}

impl Unclaimed {
    pub(super) fn note(&mut self, count: u32, now: Time) {
        (self.lasting, self.fewest) = (self.lasting.min(count), self.fewest.min(count));
        if now.since(self.period_began) >= PERIOD {
            *self = Self { lasting: self.fewest, fewest: count, period_began: now };
        }
    }
}
