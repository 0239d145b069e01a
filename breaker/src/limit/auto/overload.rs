//! The signs that set a limit.

use super::backend::{BURST_RANGE, Backend, HARMFUL_LATENCY};
use super::chance;

/// The limit comes while the backend can still work off its backlog in this share of the timeout.
const LONGEST_BACKLOG: f64 = 0.8;
/// Chance explains this many more running calls, besides three standard deviations.
const SPARE_CALLS: f64 = 5.0;
/// Calls are overdue at this multiple of their usual time, and not before this share of the timeout.
const OVERDUE: f64 = 1.3;
const EARLIEST_OVERDUE: f64 = 0.02;
/// Traffic has surged at this multiple of its usual rate. It queues at this multiple of the usual running calls.
const SURGE: f64 = 1.3;
const QUEUED: f64 = 3.0;
/// With no surge the backend may only be slower. So the limit waits until running calls are on average this share of
/// the timeout old, which the oldest are twice. The answers must be overdue too, or a slow backend would always be late.
const LATE: f64 = 0.36;
/// Fewer recent timeouts may be bad luck.
const FEWEST_TIMEOUTS: f64 = 1.5;
/// A backend that has answered within this share of the timeout is alive.
const ALIVE: f64 = 0.25;
/// Other replicas may have sent a backlog too, so it is given at least this many timeouts. After the longest, the
/// circuit has its say again.
const SHORTEST_DRAIN: f64 = 4.0;
const LONGEST_DRAIN: f64 = 20.0;

/// Whether the answers themselves have become far slower. Where calls hang, nothing else shows that the others would gain
/// from a limit. Any client of a server can make its own requests hang.
pub(super) fn answers_queue(backend: &Backend) -> bool {
    let baseline = backend.usual.baseline;
    let halfway = backend.timeout.allowed().map_or(f64::INFINITY, |time| time.midpoint(baseline));
    backend.latency > (QUEUED * baseline).min(halfway)
}

/// Gives the cause, and for how long timeouts are to be expected because the backend is working off a backlog.
pub(super) fn find(backend: &Backend) -> Option<(&'static str, f64)> {
    let Backend { usual, latest, .. } = backend;
    let (timeout, running, age) =
        (backend.timeout(), f64::from(backend.running()), backend.mean_age());
    let are_overdue = age > EARLIEST_OVERDUE * timeout && age > OVERDUE * backend.usual_age();
    let rate = backend.rate() * (1.0 - latest.quick_share());

    // By Little's law, more calls than the backend answers in one timeout cannot all be in time.
    let is_flooded = || {
        let fits = LONGEST_BACKLOG * rate * timeout;
        fits > 0.0 && running > fits + 3.0 * chance(fits) + SPARE_CALLS
    };
    let queues_in_a_surge = || {
        let starts = SURGE * usual.rate * latest.time;
        running > QUEUED * usual.rate * usual.baseline + SPARE_CALLS
            && backend.latency > OVERDUE * usual.baseline
            && (starts > 0.0 && latest.starts > starts + 2.0 * chance(starts))
    };
    let falls_behind = || {
        backend.latency > (LATE * timeout).max(OVERDUE * usual.baseline)
            && age > LATE * timeout * (1.0 + chance(running) / running)
            && latest.starts - latest.answers > 2.0 * chance(latest.starts)
    };
    // A job or a burst looks like the start of a flood, but does not go on growing.
    let grows = running > BURST_RANGE * backend.burst + 3.0 * chance(backend.burst);
    let has_backlog =
        are_overdue && grows && (is_flooded() || queues_in_a_surge()) || falls_behind();
    if !has_backlog && backend.recent_timeouts <= backend.recent_answers.max(FEWEST_TIMEOUTS) {
        return None;
    }

    // A backend that has stopped answering with no sign of a queue may be dead, and its circuit must not wait.
    let drain = if has_backlog && backend.now - backend.last_answer < ALIVE * timeout {
        (1.0 + running / (rate * timeout)).clamp(SHORTEST_DRAIN, LONGEST_DRAIN)
    } else if backend.latency > (QUEUED * usual.baseline).max(HARMFUL_LATENCY * timeout) {
        SHORTEST_DRAIN
    } else {
        0.0
    };
    let cause =
        if has_backlog { "latency grows with the calls under way" } else { "most calls time out" };
    Some((cause, drain * timeout))
}
