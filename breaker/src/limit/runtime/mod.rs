//! A server's queue for its own runtime.
//!
//! A runtime that has fallen behind keeps requests in its run queue and in the sockets, where nothing can rank or
//! refuse them. So a worker starts only a few handlers in each turn, which ends once it has polled for I/O and run
//! its ready tasks. It then reads each request soon after it comes, and the excess waits here. An idle worker's turn
//! ends at once, so this holds nothing back while there is CPU time to spare.
//!
//! A handler that waits for a database and then works is cheap to start, so a few idle turns would start the whole
//! queue. While handlers fill the workers' time, their starts are therefore also paced by the time that they take.

mod backlog;
mod handlers;
mod watcher;
mod workers;

use std::sync::Arc;

use self::backlog::Backlog;
pub(crate) use self::handlers::timed;
use self::workers::{WorkerId, Workers};
use super::{Arrival, Bulkhead, Permit, WaitLimits};
use crate::base::sync::Mutex;
use crate::base::time::{Nanos, Time};
use crate::settings::AUTO_MAX_QUEUED;

struct State {
    workers: Workers,
    backlog: Backlog,
}

pub(crate) struct RuntimeQueue {
    /// It has no permits of its own. The end of a turn hands some out, and each is given back at once.
    waiters: Bulkhead,
    /// It is locked before the waiters are.
    state: Mutex<State>,
}

impl RuntimeQueue {
    pub(crate) fn new() -> Self {
        let waiters = Bulkhead::new();
        waiters.set_limit(Some(0));
        waiters.set_max_queued(Some(AUTO_MAX_QUEUED), 0);
        Self {
            waiters,
            state: Mutex::new(State { workers: Workers::new(), backlog: Backlog::default() }),
        }
    }

    pub(crate) fn waiters(&self) -> &Bulkhead {
        &self.waiters
    }

    /// A request that is `allowed` so much time has come. Gives whether it may start without a wait.
    pub(crate) fn arrive(&self, now: Time, allowed: Nanos) -> bool {
        let (worker, mut state) = (WorkerId::current(), self.state.lock());
        state.backlog.arrive(now, allowed, || self.waiters.queued());
        !self.waiters.has_waiters() && state.workers.admit(worker, 1, now) == 1
    }

    pub(crate) fn wait_limits(&self) -> WaitLimits {
        let state = self.state.lock();
        state.backlog.wait_limits(&state.workers.handlers)
    }

    /// `None` if the queue is full.
    pub(crate) fn join(self: &Arc<Self>, arrival: Arrival, now: Time) -> Option<Spot> {
        let permit = self.waiters.enter(arrival);
        self.watch_if(now, |_, _| true);
        permit.is_waiting().then(|| Spot { queue: Arc::clone(self), permit })
    }

    pub(crate) fn start(self: &Arc<Self>, now: Time) {
        self.watch_if(now, |state, worker| {
            state.backlog.start(now, || self.waiters.queued());
            state.workers.start(worker, now)
        });
    }

    /// A handler has ended, after it was `polled` for so long. One that a limit has refused took no time.
    pub(crate) fn end(self: &Arc<Self>, polled: Nanos, took: Nanos, now: Time) {
        self.watch_if(now, |state, worker| state.workers.end(worker, polled, took, now));
    }

    /// If `update` finds the current worker's turn full, sees to it that a task watches for its end.
    fn watch_if(self: &Arc<Self>, now: Time, update: impl FnOnce(&mut State, WorkerId) -> bool) {
        let (worker, mut state) = (WorkerId::current(), self.state.lock());
        let needs_watcher = update(&mut state, worker) && state.workers.watch(worker, now);
        drop(state);
        if needs_watcher {
            watcher::spawn(self, worker);
        }
    }
}

/// A request's place in the queue.
pub(crate) struct Spot {
    queue: Arc<RuntimeQueue>,
    pub(crate) permit: Permit,
}

impl Spot {
    pub(crate) fn start(mut self, now: Time) {
        self.queue.waiters.leave(&mut self.permit);
        self.queue.start(now);
    }
}

impl Drop for Spot {
    /// One that does not use its permit passes it on, so that refusals take nothing from a turn.
    fn drop(&mut self) {
        if self.queue.waiters.leave(&mut self.permit) {
            self.queue.waiters.serve_beyond_limit(1);
        }
    }
}
