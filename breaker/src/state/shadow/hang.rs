//! Whether the backend of a watched command hangs. With no timeout, no attempt fails to show that.

use crate::base::time::{MILLISECOND, Nanos, Time};
use crate::metrics::Histogram;

/// It takes this many attempts in a row with no answer, for this multiple of the time of the slowest answers.
const FEWEST_ATTEMPTS: u32 = 3;
const HEADROOM: (Nanos, f64) = (2, 99.9);
/// A lost packet takes this long, and a caller that leaves sooner says nothing of the backend.
const SHORTEST: Nanos = 250 * MILLISECOND;
/// With fewer answers, the timeout has to pass too.
const FEWEST_ANSWERS: u64 = 20;

#[derive(Clone, Copy)]
pub(crate) struct Hang {
    pub(crate) began: Time,
    pub(crate) ended: Option<Time>,
}

#[derive(Default)]
pub(super) struct Hangs {
    /// The attempts that have started since one last ended, with the starts of the first and of `FEWEST_ATTEMPTS`.
    unanswered: Option<(u32, Time, Time)>,
    last: Option<Hang>,
}

impl Hangs {
    pub(super) fn start(&mut self, now: Time) {
        let (count, _, enough_since) = self.unanswered.get_or_insert((0, now, now));
        *count = count.saturating_add(1);
        if *count <= FEWEST_ATTEMPTS {
            *enough_since = now;
        }
    }

    /// For an attempt whose caller has left.
    pub(super) fn leave(&mut self, took: Nanos) {
        if took < SHORTEST {
            let fewer = self.unanswered.map(|(count, first, last)| (count - 1, first, last));
            self.unanswered = fewer.filter(|(count, ..)| *count > 0);
        }
    }

    /// For an answer or an error.
    pub(super) fn end(&mut self, answers: &Histogram, timeout: Nanos, now: Time) {
        self.last = self
            .under_way(answers, timeout, now)
            .map(|began| Hang { began, ended: Some(now) })
            .or(self.last);
        self.unanswered = None;
    }

    pub(super) fn latest(&self, answers: &Histogram, timeout: Nanos, now: Time) -> Option<Hang> {
        self.under_way(answers, timeout, now).map(|began| Hang { began, ended: None }).or(self.last)
    }

    fn under_way(&self, answers: &Histogram, timeout: Nanos, now: Time) -> Option<Time> {
        let (count, began, enough_since) = self.unanswered?;
        let lasted = now.since(enough_since);
        let hangs = count >= FEWEST_ATTEMPTS
            && lasted > SHORTEST
            && lasted > HEADROOM.0 * answers.percentile(HEADROOM.1)
            && (answers.count() >= FEWEST_ANSWERS || lasted > timeout);
        hangs.then_some(began)
    }
}
