//! Keeps a queue from using up the time that a body needs, or the bodies around it.

use super::AttemptEnd;
use crate::base::time::{FOREVER, Nanos, Time};
use crate::call::execution::Execution;
use crate::call::policy::deadline::Deadline;
use crate::context::{self, Frame};
use crate::limit::{Arrival, Bulkhead, Resource, WaitLimits};
use crate::metrics::Counter;

/// `auto` is what an automatic limit says of this call's wait.
pub(super) fn arrival(
    execution: &Execution<'_>,
    auto: Option<WaitLimits>,
    deadline: &Deadline,
) -> Arrival {
    let (at, time) = (deadline.began(), deadline.limit());
    let (needed, longest) = match auto {
        Some(auto) => (auto.time_needed, auto.longest.unwrap_or(FOREVER)),
        None => {
            (execution.config().limits.time_needed.within(time.allowed, execution.now()), FOREVER)
        }
    };
    let is_patient = deadline.is_patient();
    let longest = if is_patient { execution.wait_left() } else { longest };
    let latest_start = at + time.deadline.since(at + needed).min(longest);
    Arrival {
        at,
        deadline: time.deadline,
        latest_start,
        priority: execution.priority(),
        is_patient,
    }
}

/// Whether a waiter keeps its permit. It does not if that comes too late for it, but not for a later caller of its
/// priority.
pub(super) fn keeps_permit(
    bulkhead: &Bulkhead,
    execution: &Execution<'_>,
    auto: Option<WaitLimits>,
    deadline: &Deadline,
    now: Time,
) -> bool {
    let (arrived, time, priority) = (deadline.began(), deadline.limit(), execution.priority());
    let can_be_late = (time.deadline != Time::NEVER || auto.is_some()) && now < time.deadline;
    let Some(last) = bulkhead.last_arrival(priority).filter(|_| can_be_late) else { return true };
    let here = Some(Resource::required(bulkhead));
    // A body that has been served here once goes on, or the work of that call would be wasted.
    let is_new_here = |frame: &&Frame| frame.inner.served_by() != here;
    let wait_limit = context::around(|frames| {
        frames.iter().filter(is_new_here).map(|frame| frame.inner_wait).min()
    });
    let wait_limit = wait_limit.filter(|_| time.deadline != Time::NEVER);
    let longest = auto.and_then(|auto| auto.longest_for(priority, bulkhead, now));
    let wait_limit = wait_limit.into_iter().chain(longest).min();
    let (left, last_has) = (time.deadline.since(now), last.deadline.since(now));
    let is_too_late = match auto {
        Some(auto) => left < auto.time_needed && last_has >= auto.time_needed,
        None => {
            execution.config().limits.time_needed.should_give_way(left, last_has, time.allowed, now)
        }
    };
    if is_too_late
        || wait_limit.is_some_and(|limit| now.since(arrived) > limit && now.since(last.at) <= limit)
    {
        return false;
    }
    context::tell_attempts(|stats| stats.served_by = here);
    true
}

/// Takes note of a body that has ended, if it, its inner calls or others have had to wait.
pub(super) fn learn(execution: &Execution<'_>, end: AttemptEnd<'_>, has_waiters: bool) {
    let queued = end.inner.time_queued();
    if !(end.has_waited || has_waiters || queued > 0) {
        return;
    }
    let (limits, time, took) = (&execution.config().limits, end.deadline.limit(), end.took);
    let succeeded = end.counter == Counter::Success;
    // With no timeout of its own, a body is dropped, or passes on an inner timeout, a little early.
    let ran_out = !succeeded && time.deadline.since(execution.now()) <= took / 4;
    if succeeded {
        limits.time_needed.succeeded_in(took, execution.now());
    } else if ran_out && end.has_waited && time.deadline.since(end.started) < time.allowed {
        limits.time_needed.timed_out_in(took, time.allowed, execution.now());
    }

    let had = time.deadline.since(end.started);
    if succeeded && queued > 0 && time.deadline != Time::NEVER {
        let work = took.saturating_sub(queued);
        let share_of_one_wait = end.inner.longest_wait() as f64 / queued as f64;
        let spare = had.saturating_sub(work + work / 4) as f64;
        limits.inner_wait.learn(
            (spare * share_of_one_wait.min(1.0)) as Nanos,
            had,
            execution.now(),
        );
    } else if ran_out && queued > had / 10 {
        limits.inner_wait.learn(end.inner.longest_wait() / 2, had, execution.now());
    }
}
