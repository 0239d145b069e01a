//! The callers that wait for a circuit to close or a pause to end, and their gradual return.

use super::Turns;
use crate::base::sync::Mutex;
use crate::base::time::{MILLISECOND, Nanos, Time};

/// At first one of them runs at a time, and after each such time one more. Twenty workers are then back in two seconds.
/// A backend that answers slowly gets few of them, since each holds its place for as long as it runs.
const STEP: Nanos = 100 * MILLISECOND;

#[derive(Default)]
struct Returning {
    /// When the first of them found the circuit closed.
    since: Option<Time>,
    running: u64,
}

#[derive(Default)]
pub(crate) struct Recovery {
    pub(crate) turns: Turns,
    returning: Mutex<Returning>,
}

impl Recovery {
    /// When the next of them may go, unless one ends before.
    pub(crate) fn room_at(&self) -> Time {
        let returning = self.returning.lock();
        returning.since.map_or(Time(0), |since| since + returning.running * STEP)
    }

    pub(crate) fn refused(&self) {
        self.returning.lock().since = None;
    }

    /// It must `end`.
    pub(crate) fn start(&self, now: Time, is_probe: bool) {
        let mut returning = self.returning.lock();
        returning.running += 1;
        returning.since = returning.since.or((!is_probe).then_some(now));
    }

    pub(crate) fn end(&self, now: Time) {
        self.returning.lock().running -= 1;
        self.turns.wake_first(now);
    }
}
