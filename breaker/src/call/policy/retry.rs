//! Whether a call makes another attempt, and the wait before it.

use std::task::{Poll, ready};
use std::time::Duration;

use super::circuit_permit::held_back_for;
use super::deadline::last_deadline;
use crate::base::lane::Lane;
use crate::base::time::{Nanos, SECOND, Time, nanos};
use crate::call::execution::Execution;
use crate::call::waiter::Waiter;
use crate::settings::Features;

/// The wait before an attempt.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct RetryDelay {
    until: Time,
    has_yielded: bool,
}

impl RetryDelay {
    #[inline]
    pub(crate) fn until(until: Time) -> Self {
        Self { until, has_yielded: false }
    }

    pub(crate) fn end(self) -> Time {
        self.until
    }

    #[inline(never)]
    pub(crate) fn poll(
        &mut self,
        execution: &mut Execution<'_>,
        waiter: &mut Waiter<'_, '_>,
    ) -> Poll<()> {
        let now = execution.now();
        if self.until > now {
            ready!(waiter.until(self.until, |_| Poll::<()>::Pending));
        } else if !std::mem::replace(&mut self.has_yielded, true) {
            // With no delay it still yields once, so that instant failures cannot hog the thread.
            ready!(waiter.yield_now());
        }
        // The calls that were under way beside this one have each put the end of the hold later.
        let held_back = held_back_for(execution);
        if now + held_back > self.until
            && execution.wait_left() == 0
            && may_wait(execution, held_back)
        {
            self.until = now + spread(execution, held_back);
            return self.poll(execution, waiter);
        }
        execution.read_clock();
        execution.count_as_past(self.until);
        Poll::Ready(())
    }
}

/// A first attempt adds to the budget of retries.
#[inline]
pub(crate) fn earn(execution: &Execution<'_>, number: u32) {
    if execution.values().retry_budget_percent.is_some() && number == 1 {
        execution.config().limits.budget(execution.now()).earn(execution.now(), Lane::current());
    }
}

/// The wait before the attempt after `number`, unless that is pointless or cannot be afforded.
pub(crate) fn plan(
    execution: &mut Execution<'_>,
    number: u32,
    asked_by_server: Option<Duration>,
) -> Option<Nanos> {
    let (values, now, wait_left) = (execution.values(), execution.now(), execution.wait_left());
    if !execution.has(Features::RETRY)
        || number >= execution.max_attempts()
        || wait_left == 0 && circuit_has_opened(execution)
    {
        return None;
    }
    let (own_wait, held_back) =
        (backoff(execution, number, asked_by_server), held_back_for(execution));
    let can_wait_out = |pause| pause <= wait_left && pause < time_for_retries(execution);
    let asked = asked_by_server.map_or(0, nanos);
    let (wait, of_wait_ms) = match held_back {
        // It waits for the pause in its turn, among the other calls.
        1.. if can_wait_out(held_back) && asked <= held_back + SECOND => {
            (backoff(execution, number, None).min(held_back), 0)
        }
        _ if held_back > own_wait => (spread(execution, held_back), 0),
        _ if asked > execution.backoff().max_delay && can_wait_out(asked) => (0, own_wait),
        _ => (own_wait, time_to_see_an_outage(execution).saturating_sub(own_wait)),
    };
    let affordable =
        |percent| execution.config().limits.budget(now).spend(now, percent, Lane::current());
    if !(may_wait(execution, wait) && values.retry_budget_percent.is_none_or(affordable)) {
        return None;
    }
    execution.add_wait(of_wait_ms);
    Some(wait + of_wait_ms)
}

/// Under `wait_ms`, a retry lets the calls that are under way end first. Their answers keep the circuit closed as an
/// outage begins, and meanwhile a call that fails at once would use up all of its attempts.
fn time_to_see_an_outage(execution: &Execution<'_>) -> Nanos {
    match execution.wait_left() {
        left if left >= 2 * execution.values().open => {
            let usual = execution.circuit().answer_times().usual().unwrap_or(0);
            (2 * usual).min(left / 4).min(time_for_retries(execution) / 4)
        }
        _ => 0,
    }
}

/// The wait after the attempt with this `number`.
pub(crate) fn backoff(
    execution: &Execution<'_>,
    number: u32,
    asked_by_server: Option<Duration>,
) -> Nanos {
    match asked_by_server.map_or(0, nanos) {
        // A date in the past gives zero too, and must not make a busy loop.
        0 => execution.backoff().wait(number, fastrand::f64()),
        asked => spread(execution, asked),
    }
}

/// Whether any attempt after `number`, which `took` this long, could begin after an inner command's `retry_after`.
pub(crate) fn can_outwait(
    execution: &Execution<'_>,
    number: u32,
    took: Nanos,
    retry_after: Nanos,
    asked_by_server: Option<Duration>,
) -> bool {
    let left = execution.max_attempts().saturating_sub(number);
    let waits = execution
        .backoff()
        .longest_waits(number, left)
        .max(asked_by_server.map_or(0, nanos).saturating_mul(left.into()));
    retry_after <= waits.saturating_add(took.saturating_mul(left.into()))
        && retry_after < time_for_retries(execution)
}

pub(crate) fn may_wait(execution: &Execution<'_>, wait: Nanos) -> bool {
    wait <= execution.backoff().max_delay && wait < time_for_retries(execution)
}

fn time_for_retries(execution: &Execution<'_>) -> Nanos {
    last_deadline(execution).since(execution.now())
}

/// Adds jitter to a server's wait, but leaves the attempt half of the time after that wait.
fn spread(execution: &Execution<'_>, asked: Nanos) -> Nanos {
    let longest = asked.midpoint(time_for_retries(execution));
    execution.backoff().spread(asked, longest, fastrand::f64())
}

fn circuit_has_opened(execution: &Execution<'_>) -> bool {
    execution.has(Features::CIRCUIT) && execution.circuit().state().refuses()
        || execution.is_forced_open()
}
