//! The bodies of one command that run in tasks of their own.

use tokio::sync::watch;

/// Unless `max_concurrent` is a number. Hung bodies would otherwise pile up for good, as no timeout ends them.
pub(crate) const MOST_TASKS: u32 = 10_000;

#[derive(Clone, Copy, Default)]
struct Count {
    running: u32,
    started: u64,
}

#[derive(Default)]
pub(crate) struct Tasks(watch::Sender<Count>);

/// Counts one body as running until it is dropped.
pub(crate) struct TaskPermit(watch::Sender<Count>);

impl Tasks {
    pub(crate) fn try_enter(&self, limit: u32) -> Option<TaskPermit> {
        let mut entered = false;
        // Only the last end is worth waking anybody for.
        self.0.send_if_modified(|count| {
            entered = count.running < limit;
            count.running += u32::from(entered);
            count.started += u64::from(entered);
            false
        });
        entered.then(|| TaskPermit(self.0.clone()))
    }

    /// Waits until none runs, and gives how many have ever started.
    pub(crate) async fn idle(&self) -> u64 {
        let mut counts = self.0.subscribe();
        counts.wait_for(|count| count.running == 0).await.map_or(0, |count| count.started)
    }
}

impl Drop for TaskPermit {
    fn drop(&mut self) {
        self.0.send_if_modified(|count| {
            count.running -= 1;
            count.running == 0
        });
    }
}
