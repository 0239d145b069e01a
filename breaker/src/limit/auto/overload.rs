//! The two signs that set a limit. One that is set by mistake costs little, since the excess waits.

use super::backend::{Backend, HARMFUL_LATENCY};
use super::chance;

/// The limit comes while the backend can still work off its backlog in this share of the timeout.
const LONGEST_BACKLOG: f64 = 0.8;
/// Chance explains this many more calls, besides three standard deviations.
const SPARE_CALLS: f64 = 5.0;
/// Running calls are overdue at this multiple of their usual age, and not before this share of the timeout.
const OVERDUE: f64 = 1.25;
const EARLIEST_OVERDUE: f64 = 0.02;
/// Calls that are older than this share of the timeout have thinned out the answers, even of a backend that is
/// only slower. The backlog then goes by the usual rate, if the backend keeps up with less than this share.
const LATE: f64 = 0.25;
const FALLS_BEHIND: f64 = 0.75;
/// Fewer recent timeouts may be bad luck.
const FEWEST_TIMEOUTS: f64 = 1.5;
/// Answers at this multiple of the baseline, if that is also harmful, have stood in a queue.
const QUEUED: f64 = 3.0;
/// Other replicas may have sent a backlog too, so it is given at least this many timeouts.
const SHORTEST_DRAIN: f64 = 4.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    Backlog,
    Timeouts,
}

impl Cause {
    pub(crate) fn describe(self) -> &'static str {
        match self {
            Self::Backlog => "latency grows with the calls under way",
            Self::Timeouts => "most calls time out",
        }
    }
}

/// Gives the sign, and for how long timeouts are to be expected because the backend is working off a backlog.
pub(super) fn find(backend: &Backend) -> Option<(Cause, f64)> {
    let Backend { usual, recent, latest, .. } = backend;
    let (timeout, running, age) =
        (backend.timeout(), f64::from(backend.running), backend.mean_age());
    let rate = match backend.best_rate.get() {
        best if age <= LATE * timeout => best,
        _ if usual.rate > 0.0 && latest.kept_up_share() < FALLS_BEHIND => usual.rate,
        best => best.max(usual.rate),
    } * (1.0 - latest.quick_share());

    // By Little's law, more calls than the backend answers in one timeout cannot all be in time.
    let fits = LONGEST_BACKLOG * rate * timeout;
    let usual_age = || usual.baseline * backend.last_round.spread() / 2.0;
    let cause = if fits > 0.0
        && running > fits + chance(fits) + SPARE_CALLS
        && age > (OVERDUE * usual_age()).max(EARLIEST_OVERDUE * timeout)
    {
        Cause::Backlog
    } else if recent.timeouts > recent.answers.max(FEWEST_TIMEOUTS) {
        Cause::Timeouts
    } else {
        return None;
    };

    // A backend that has stopped answering with no sign of a queue may be dead, and its circuit must not wait.
    let has_queued = latest.latency() > (QUEUED * usual.baseline).max(HARMFUL_LATENCY * timeout);
    let answers = cause == Cause::Backlog && backend.now - backend.last_answer < LATE * timeout;
    let backlog = if answers { timeout + running / rate } else { 0.0 };
    Some((cause, if answers || has_queued { backlog.max(SHORTEST_DRAIN * timeout) } else { 0.0 }))
}
