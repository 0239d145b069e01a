//! How long a request may wait for the runtime.
//!
//! A burst, the backlog of a pause and a fixed number of clients are all served whole. The wait shrinks only while
//! requests keep coming faster than handlers start.

use super::handlers::Handlers;
use super::workers::TURN;
use crate::base::time::{Nanos, SECOND, Time, from_seconds, seconds};
use crate::limit::WaitLimits;
use crate::limit::standing::{FEWEST_CALLS, MANY_LOST, PERIOD, RECOVERY, Standing};

/// A server's timeout suits its slowest route, and few clients wait that long. So an overload is judged as with a
/// timeout of at most this, and the wait shrinks from at most that.
const LONGEST_TIMEOUT: Nanos = SECOND;
const LONGEST_WAIT: Nanos = 30 * SECOND;
/// The shortest wait leaves waiters for the next turn.
const FEWEST_TURNS: Nanos = 3;

#[derive(Default)]
struct Period {
    began: Option<Time>,
    queued_before: u64,
    arrivals: f64,
    starts: f64,
}

#[derive(Default)]
pub(super) struct Backlog {
    period: Period,
    /// The most time that any request of this period has been allowed, and the same for the last period.
    allowed: [Nanos; 2],
    standing: Standing,
}

impl Backlog {
    pub(super) fn arrive(&mut self, now: Time, allowed: Nanos, queued: impl FnOnce() -> u64) {
        self.advance(now, queued);
        self.period.arrivals += 1.0;
        self.allowed[0] = self.allowed[0].max(allowed);
    }

    pub(super) fn start(&mut self, now: Time, queued: impl FnOnce() -> u64) {
        self.advance(now, queued);
        self.period.starts += 1.0;
    }

    /// A gRPC client chooses its own deadline, and one with a short one must not shorten the wait of the others.
    fn allowed(&self) -> Nanos {
        self.allowed[0].max(self.allowed[1]).clamp(TURN, LONGEST_WAIT)
    }

    fn advance(&mut self, now: Time, queued: impl FnOnce() -> u64) {
        let length = seconds(now.since(*self.period.began.get_or_insert(now)));
        let Period { queued_before, arrivals, starts, .. } = self.period;
        let timeout = seconds(self.allowed().min(LONGEST_TIMEOUT));
        if length < PERIOD * timeout || arrivals.max(starts) < FEWEST_CALLS {
            return;
        }
        let queued = queued();
        let change = match arrivals - starts > MANY_LOST * arrivals {
            // However long a pause was, it is one period.
            true => (length / timeout).min(2.0 * PERIOD),
            false if queued > queued_before.max(1) => 0.0,
            false => -RECOVERY * length / timeout,
        };
        self.standing.add(arrivals, length, change);
        self.period = Period { began: Some(now), queued_before: queued, ..Period::default() };
        if arrivals > 0.0 {
            self.allowed = [0, self.allowed[0]];
        }
    }

    pub(super) fn wait_limits(&self, handlers: &Handlers) -> WaitLimits {
        let (timeout, shortest) = (self.allowed(), FEWEST_TURNS * TURN.max(handlers.polled));
        let longest = self.standing.shrunk(seconds(timeout));
        WaitLimits {
            time_needed: handlers.took.min(timeout / 2),
            longest: longest.map(|wait| from_seconds(wait).max(shortest)),
            timeout: timeout.min(LONGEST_TIMEOUT),
        }
    }
}
