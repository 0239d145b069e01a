//! The task that ends a worker's turns, for as long as requests wait.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;

use super::RuntimeQueue;
use super::workers::{TURN, WorkerId};
use crate::base::time::Nanos;
use crate::base::{clock, runtime};

/// While the pace holds all waiters back, it looks again after this time.
const PAUSE: Nanos = TURN / 4;

struct Watcher {
    queue: Arc<RuntimeQueue>,
    worker: Option<WorkerId>,
}

pub(super) fn spawn(queue: &Arc<RuntimeQueue>, worker: WorkerId) {
    let watcher = Watcher { queue: Arc::clone(queue), worker: Some(worker) };
    if let Some(runtime) = runtime::current_or_helper() {
        runtime.spawn(watcher.run());
    }
}

impl Watcher {
    async fn run(mut self) {
        poll_io_and_run_ready_tasks().await;
        while let Some(count) = self.end_turn() {
            self.queue.waiters.serve_beyond_limit(count);
            if count > 0 {
                poll_io_and_run_ready_tasks().await;
            } else if let Some(worker) = self.worker {
                clock::sleep_until(clock::now() + PAUSE).await;
                self.queue.state.lock().workers.was_idle(worker, PAUSE);
            }
        }
    }

    /// Gives how many waiters start, or `None` if it has no more to do.
    fn end_turn(&mut self) -> Option<u64> {
        let (worker, now) = (WorkerId::current(), clock::now());
        let workers = &mut self.queue.state.lock().workers;
        match self.worker.take() {
            Some(stolen_from) if stolen_from != worker => workers.unwatch(stolen_from),
            _ => workers.end_turn(worker, now),
        }
        // A request that joins later finds the turn unwatched, and spawns a watcher.
        let queued = self.queue.waiters.queued();
        self.worker = (queued > 0 && workers.watch(worker, now)).then_some(worker);
        self.worker.map(|worker| workers.admit(worker, queued, now))
    }
}

impl Drop for Watcher {
    /// Its runtime has stopped.
    fn drop(&mut self) {
        if let Some(worker) = self.worker {
            self.queue.state.lock().workers.unwatch(worker);
        }
    }
}

async fn poll_io_and_run_ready_tasks() {
    tokio::task::yield_now().await;
    // tokio also polls for I/O in the middle of a long run queue. A task that wakes itself goes to its end.
    let mut has_woken = false;
    poll_fn(|cx| {
        if std::mem::replace(&mut has_woken, true) {
            return Poll::Ready(());
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}
