//! The threads of one pool: started on demand and retired when idle.
//!
//! The pool's bulkhead bounds them, because a job holds its place until its thread is free again. A watched
//! command has a bound of its own.

use std::collections::VecDeque;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Condvar, PoisonError};
use std::time::Duration;

use crate::base::sync::Mutex;

/// Runs a body, and returns what to do once its thread counts as free.
pub(crate) type Job = Box<dyn FnOnce() -> Box<dyn FnOnce()> + Send>;

#[derive(Default)]
struct Roster {
    /// Jobs that a free thread is about to pick up.
    handed_over: VecDeque<Job>,
    free: usize,
    alive: usize,
    most_alive: usize,
    keep_idle: Duration,
}

#[derive(Default)]
pub(crate) struct Threads {
    roster: Mutex<Roster>,
    work: Condvar,
}

impl Threads {
    /// How many there are, and the most that there have been.
    pub(crate) fn count(&self) -> (u64, u64) {
        let roster = self.roster.lock();
        (roster.alive as u64, roster.most_alive as u64)
    }

    pub(crate) fn busy(&self) -> usize {
        let roster = self.roster.lock();
        (roster.alive + roster.handed_over.len()).saturating_sub(roster.free)
    }

    pub(crate) fn keep_idle_for(&self, duration: Duration) {
        self.roster.lock().keep_idle = duration;
        self.work.notify_all();
    }

    pub(crate) fn run(self: &Arc<Self>, pool: &str, job: Job) -> io::Result<()> {
        let mut roster = self.roster.lock();
        if roster.free > roster.handed_over.len() {
            roster.handed_over.push_back(job);
            self.work.notify_one();
            return Ok(());
        }
        roster.alive += 1;
        roster.most_alive = roster.most_alive.max(roster.alive);
        drop(roster);

        let threads = Arc::clone(self);
        let name = format!("breaker-{}", pool.replace('\0', ""));
        let spawned = std::thread::Builder::new().name(name).spawn(move || threads.work(job));
        spawned.map(drop).inspect_err(|_| self.roster.lock().alive -= 1)
    }

    fn work(&self, first: Job) {
        let mut next = Some(first);
        while let Some(job) = next {
            // A destructor of the user's may panic; the roster must stay right.
            let finish = catch_unwind(AssertUnwindSafe(job));
            self.roster.lock().free += 1;
            if let Ok(finish) = finish {
                let _ = catch_unwind(AssertUnwindSafe(finish));
            }
            next = self.wait_for_job();
        }
    }

    fn wait_for_job(&self) -> Option<Job> {
        let idle_since = std::time::Instant::now();
        let mut roster = self.roster.lock();
        while roster.handed_over.is_empty() {
            let Some(left) = roster.keep_idle.checked_sub(idle_since.elapsed()) else {
                roster.alive -= 1;
                break;
            };
            roster = self.work.wait_timeout(roster, left).unwrap_or_else(PoisonError::into_inner).0;
        }
        roster.free -= 1;
        roster.handed_over.pop_front()
    }
}
