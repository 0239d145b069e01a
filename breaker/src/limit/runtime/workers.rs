//! How many handlers each worker may start. It is handed the time.

use std::thread::{self, ThreadId};

use tokio::runtime::{self, Handle};

use super::handlers::{self, Handlers};
use crate::base::time::{MILLISECOND, Nanos, SECOND, Time};

/// A turn has about this much time for handlers, which is how long a critical request waits.
pub(super) const TURN: Nanos = 20 * MILLISECOND;
/// It has more where handlers wait for something, by this fraction of that wait, since their work comes back unevenly.
const WAIT_PER_TURN: Nanos = 4;
/// One of two handlers can be stolen, so that a backlog spreads to idle workers. With many more than the second
/// number, a turn's tasks would overflow the worker's own run queue.
const PER_TURN: (u64, u64) = (2, 24);
/// Other tasks do not wait here, and must not crowd the handlers out. So after such work, the next turn has this
/// many times its length, up to the longest turn.
const PER_OTHER_WORK: Nanos = 4;
pub(super) const LONGEST_TURN: Nanos = 400 * MILLISECOND;
/// So that a paced worker is seldom idle, the pace takes a handler to need only this share of its time, and may be
/// ahead of the clock by a turn and this much more.
const PACE_PERCENT: Nanos = 90;
const SPARE_WORK: Nanos = TURN / 2;
/// Threads come and go, so one that has had no turn for this long is forgotten.
const IDLE: Nanos = 10 * SECOND;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct WorkerId(ThreadId, Option<runtime::Id>);

impl WorkerId {
    pub(super) fn current() -> Self {
        Self(thread::current().id(), Handle::try_current().ok().map(|runtime| runtime.id()))
    }
}

struct Worker {
    id: WorkerId,
    turn_began: Time,
    /// Since when a task watches for the end of the turn, and what the worker had spent on handlers until then.
    watched_since: Option<(Time, Nanos)>,
    /// In this turn: the handlers that have started, and the time of those that have ended.
    started: u64,
    ended: Nanos,
    /// When it should have done the work of the paced handlers that it has let start.
    busy_until: Time,
}

pub(super) struct Workers {
    all: Vec<Worker>,
    pub(super) handlers: Handlers,
    /// The least time for handlers in a turn, because of other work in the last one.
    least_time: Nanos,
    paced_until: Time,
}

impl Workers {
    pub(super) fn new() -> Self {
        Self { all: Vec::new(), handlers: Handlers::default(), least_time: 0, paced_until: Time(0) }
    }

    fn get(&mut self, id: WorkerId, now: Time) -> &mut Worker {
        let index = self.all.iter().position(|worker| worker.id == id).unwrap_or_else(|| {
            self.all.retain(|it| it.watched_since.is_some() || now.since(it.turn_began) < IDLE);
            self.all.push(Worker {
                id,
                turn_began: now,
                watched_since: None,
                started: 0,
                ended: 0,
                busy_until: now,
            });
            self.all.len() - 1
        });
        &mut self.all[index]
    }

    fn per_turn(&self) -> u64 {
        let each = self.handlers.polled.max(1);
        let time = TURN + self.handlers.took.saturating_sub(each) / WAIT_PER_TURN;
        (time / each).clamp(PER_TURN.0, PER_TURN.1).max(self.least_time / each)
    }

    /// How many of the `wanted` handlers the current worker lets start.
    pub(super) fn admit(&mut self, id: WorkerId, wanted: u64, now: Time) -> u64 {
        let (per_turn, is_paced) = (self.per_turn(), now < self.paced_until);
        let each = self.handlers.polled * PACE_PERCENT / 100;
        let worker = self.get(id, now);
        let count = per_turn.saturating_sub(worker.started).min(wanted);
        if !is_paced || each == 0 {
            return count;
        }
        let allowed = (per_turn * each).max(TURN) + SPARE_WORK;
        let ahead = worker.busy_until.since(now);
        let count = allowed.saturating_sub(ahead).div_ceil(each).min(count);
        worker.busy_until = now + ahead + count * each;
        count
    }

    /// Gives whether the current worker's turn is now full.
    pub(super) fn start(&mut self, id: WorkerId, now: Time) -> bool {
        let per_turn = self.per_turn();
        let worker = self.get(id, now);
        worker.started += 1;
        worker.started >= per_turn
    }

    /// Gives the same.
    pub(super) fn end(&mut self, id: WorkerId, polled: Nanos, took: Nanos, now: Time) -> bool {
        self.handlers.add(polled, took);
        let worker = self.get(id, now);
        worker.ended = worker.ended.saturating_add(polled);
        worker.ended >= TURN
    }

    /// Gives whether the caller is to watch for the end of the current worker's turn, as nobody does yet.
    pub(super) fn watch(&mut self, id: WorkerId, now: Time) -> bool {
        let watched_since = &mut self.get(id, now).watched_since;
        let is_first = watched_since.is_none();
        watched_since.get_or_insert((now, handlers::time_on_this_thread()));
        is_first
    }

    /// For a watcher that has stopped, or that another worker has stolen.
    pub(super) fn unwatch(&mut self, id: WorkerId) {
        for worker in self.all.iter_mut().filter(|worker| worker.id == id) {
            (worker.watched_since, worker.started, worker.ended) = (None, 0, 0);
        }
    }

    /// So that a watcher's pause does not count as other work.
    pub(super) fn was_idle(&mut self, id: WorkerId, time: Nanos) {
        let worker = self.all.iter_mut().find(|worker| worker.id == id);
        if let Some((since, _)) = worker.and_then(|worker| worker.watched_since.as_mut()) {
            *since = *since + time;
        }
    }

    pub(super) fn end_turn(&mut self, id: WorkerId, now: Time) {
        let worker = self.get(id, now);
        (worker.turn_began, worker.started, worker.ended) = (now, 0, 0);
        let Some((since, before)) = worker.watched_since.take() else { return };
        let handled = handlers::time_on_this_thread().saturating_sub(before);
        let other_work = now.since(since).saturating_sub(handled);
        self.least_time = other_work.saturating_mul(PER_OTHER_WORK).min(LONGEST_TURN);
        // A handler in `block_in_place` takes time but keeps nobody waiting, so only the watcher's own wait counts.
        if handled > other_work.max(self.handlers.polled / 2) {
            // Until the work of those that start now has come back, and shown whether handlers still fill the time.
            self.paced_until = now + 2 * (self.handlers.took + TURN);
        }
    }
}
