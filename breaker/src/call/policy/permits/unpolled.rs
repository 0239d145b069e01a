//! The time in which a body was ready to go on, and nobody polled it.
//!
//! A job that works on each result of `buffer_unordered` leaves its other calls unpolled meanwhile. That time is not
//! the backend's, and `auto` would take it for a queue.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::task::{Wake, Waker};

use super::queue::RUNS_ASYNC_CALLS;
use super::{Awaited, Permits};
use crate::base::clock;
use crate::base::time::{Nanos, Time};

thread_local! {
    /// Of the thread's last body, so that the next one allocates nothing.
    static SPARE: Cell<Option<Box<Awaited>>> = const { Cell::new(None) };
}

struct TimedWaker {
    task: Waker,
    /// When it was first woken since the last poll.
    woken: AtomicU64,
}

impl Wake for TimedWaker {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        self.woken.fetch_min(clock::now().0, Relaxed);
        self.task.wake_by_ref();
    }
}

#[derive(Default)]
pub(super) struct Unpolled {
    waker: Option<Arc<TimedWaker>>,
    /// Not the sum: a busy runtime delays every poll, and a limit does help against that.
    longest: Nanos,
}

impl Unpolled {
    fn poll(&mut self, task: &Waker, started: Time) -> Waker {
        let woken = self.waker.as_ref().map(|waker| Time(waker.woken.swap(Time::NEVER.0, Relaxed)));
        // An earlier time is that of another body, or of a thread that does not see a paused clock.
        if let Some(woken) = woken.filter(|woken| *woken >= started) {
            self.longest = self.longest.max(clock::now().since(woken));
        }
        if self.waker.as_ref().is_some_and(|waker| !waker.task.will_wake(task)) {
            self.retarget(task);
        }
        let new = || Arc::new(TimedWaker { task: task.clone(), woken: Time::NEVER.0.into() });
        Arc::clone(self.waker.get_or_insert_with(new)).into()
    }

    /// A waker that the body still holds must go on waking the task that it was made for.
    fn retarget(&mut self, task: &Waker) {
        match self.waker.as_mut().and_then(Arc::get_mut) {
            Some(unshared) => unshared.task = task.clone(),
            None => self.waker = None,
        }
    }
}

impl Permits {
    /// Whether an `auto` counts the body.
    #[inline(always)]
    pub(crate) fn is_timed(&self) -> bool {
        self.counted_by != [0; 3]
    }

    /// The waker to poll such a body with, in place of the `task`'s.
    #[inline(never)]
    pub(crate) fn timed_waker(&mut self, task: &Waker, started: Time) -> Option<Waker> {
        if !self.is_timed() {
            return None;
        }
        RUNS_ASYNC_CALLS.set(true);
        let new = || Box::new(Awaited::Body { owned: None, unpolled: Unpolled::default() });
        let inline = || SPARE.try_with(Cell::take).ok().flatten().unwrap_or_else(new);
        match &mut **self.awaited.get_or_insert_with(inline) {
            Awaited::Body { unpolled, .. } => Some(unpolled.poll(task, started)),
            _ => None,
        }
    }

    /// For a body that `auto` stops counting.
    pub(super) fn take_time_unpolled(&mut self) -> Nanos {
        let Some(Awaited::Body { owned, unpolled }) = self.awaited.as_deref_mut() else { return 0 };
        let longest = std::mem::take(&mut unpolled.longest);
        if owned.is_none() {
            unpolled.retarget(Waker::noop());
            let _replaced = SPARE.try_with(|spare| spare.replace(self.awaited.take()));
        }
        longest
    }
}
