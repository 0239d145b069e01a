//! The callers that wait for a circuit to close or a pause to end, and their gradual return.

use super::Turns;
use crate::base::priority::Priority;
use crate::base::sync::Mutex;
use crate::base::time::{MILLISECOND, Nanos, TIMER_SLACK, Time};

/// At first one of them runs at a time, and after each such time one more. Twenty workers are then back in two seconds.
/// A backend that answers slowly gets few of them, since each holds its place for as long as it runs.
const STEP: Nanos = 100 * MILLISECOND;

#[derive(Default)]
struct Returning {
    /// When the first of them found the circuit closed.
    since: Option<Time>,
    running: u64,
    /// When the last of them was due to go, and the next one is at the latest.
    paced: (Time, Time),
    /// They probe one at a time, since each failed probe costs its call an attempt. A hung one is passed by from then on.
    probing_until: Option<Time>,
}

#[derive(Default)]
pub(crate) struct Recovery {
    pub(crate) turns: Turns,
    returning: Mutex<Returning>,
}

impl Recovery {
    /// When the next of them may go, unless one ends before. If they must all have gone by `latest`, they go evenly until then.
    pub(crate) fn room_at(&self, latest: Time) -> Time {
        let waiters = self.turns.count_from(Priority::Low).max(1);
        let returning = &mut *self.returning.lock();
        let (last, next) = &mut returning.paced;
        *next = *last + latest.since(*last) / waiters;
        returning
            .since
            .map_or(Time(0), |since| (since + returning.running * STEP).min(*next))
            .max(returning.probing_until.unwrap_or(Time(0)))
    }

    pub(crate) fn refused(&self) {
        self.returning.lock().since = None;
    }

    /// It must `end`. A probe says for how long it is the only one.
    pub(crate) fn start(&self, now: Time, probe: Option<Nanos>) {
        let mut returning = self.returning.lock();
        returning.running += 1;
        returning.paced.0 = returning.paced.1.clamp(Time(now.0.saturating_sub(TIMER_SLACK)), now);
        returning.since = returning.since.or(probe.is_none().then_some(now));
        returning.probing_until = probe.map(|time| now + time);
    }

    pub(crate) fn end(&self, now: Time) {
        let mut returning = self.returning.lock();
        returning.running -= 1;
        returning.probing_until = None;
        drop(returning);
        self.turns.wake_first(now);
    }
}
