//! What all waits for a turn have in common: the limit on their number, and the wait itself.

use std::task::{Context, Poll, ready};

use super::deadline::Deadline;
use super::inner_calls;
use crate::base::time::{MILLISECOND, Nanos, Time};
use crate::call::execution::Execution;
use crate::call::waiter::Waiter;
use crate::limit::{Spot, Turn, Turns};
use crate::settings::{AUTO_MAX_QUEUED, Features};
use crate::state::Waiting;

/// The first waiter looks this often for what no clock foretells: a reset, a new rate, the end of another's probe.
pub(super) const LOOK_EVERY: Nanos = 250 * MILLISECOND;
/// Without `wait_ms`, whose waiters have their timeouts to keep them few.
const MOST_RATE_WAITERS: u32 = 3_000_000;

/// `None` if too many of the command's calls wait already, or too many are `ahead` in the one queue that it joins.
///
/// So neither one key nor a lower priority can use up `max_queued` for the others.
pub(super) fn count(execution: &Execution<'_>, deadline: &Deadline, ahead: u64) -> Option<Waiting> {
    let most = match (deadline.is_patient(), execution.values().max_queued.0) {
        (true, Some(max_queued)) if ahead >= max_queued.into() => return None,
        (true, max_queued) => max_queued.unwrap_or(0).max(AUTO_MAX_QUEUED),
        (false, _) => MOST_RATE_WAITERS,
    };
    Waiting::new(&execution.config().limits, most)
}

/// They may have been switched off while the call waited.
pub(super) fn rules_hold(execution: &Execution<'_>) -> bool {
    execution.has(Features::CIRCUIT)
        && execution.values().rules_hold()
        && !execution.config().limits.is_watched()
}

/// Takes up a wait where its last poll left it.
pub(super) fn go_on(execution: &mut Execution<'_>, deadline: &Deadline) {
    execution.read_clock_after(execution.now());
    if deadline.is_patient() || execution.config().limits.is_watched() {
        execution.follow_settings();
    }
    // At each poll, since an enclosing attempt may time out before this wait ends.
    inner_calls::report_wait(deadline.began(), execution.now());
}

/// When a waiter has to look again. The first has what it waits for at `ready_at`.
pub(super) fn next_look(turn: &Turn, ready_at: Time, now: Time) -> Time {
    match turn {
        Turn::First => ready_at.min(now + LOOK_EVERY),
        Turn::Behind { next_look, .. } => *next_look,
    }
}

/// Ready at `until`, or once the waiter is woken or `other` is ready. It gives the least that the time is then.
pub(super) fn poll_look(
    turns: &Turns,
    spot: &Spot,
    until: Time,
    waiter: &mut Waiter<'_, '_>,
    other: impl Fn(&Context<'_>) -> bool,
) -> Poll<Time> {
    turns.set_due(spot, until);
    let poll =
        |cx: &mut Context<'_>| if other(cx) { Poll::Ready(()) } else { turns.poll_woken(spot, cx) };
    Poll::Ready(ready!(waiter.until(until, poll)).map_or(until, |()| Time(0)))
}
