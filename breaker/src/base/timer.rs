//! A call's timer. Arming and dropping one of tokio's each take a lock that all threads share, so a
//! call leaves its timer armed for the thread's next call, which mostly ends before it fires.

use std::cell::RefCell;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::runtime::{self, Handle, RuntimeFlavor};
use tokio::task::{self, coop};
use tokio::time::Sleep;

use super::clock;
use super::time::Time;

/// For each thread. A spare holds the waker of its last task until it fires, and wakes that task once.
const MOST_SPARES: usize = 16;

thread_local! {
    static SPARES: RefCell<Vec<Slot>> = const { RefCell::new(Vec::new()) };
}

type Slot = Pin<Box<Armed>>;

pin_project_lite::pin_project! {
    struct Armed {
        #[pin]
        sleep: Option<Sleep>,
        due: Time,
        // The one that was current when it was armed.
        runtime: Option<runtime::Id>,
        // If it may stay armed after its call: the last task that was found to be on that runtime.
        task: Option<task::Id>,
    }
}

/// It is armed only once somebody has to wait.
#[derive(Default)]
pub(crate) struct Timer(Option<Slot>);

impl Timer {
    #[inline]
    pub(crate) fn has_waited(&self) -> bool {
        self.0.is_some()
    }

    /// It may have fired before the deadline that it was last polled for.
    #[inline]
    pub(crate) fn has_fired(&self) -> bool {
        self.0.as_ref().is_some_and(|armed| armed.has_fired())
    }

    /// Ready at `deadline`. The task may be woken once before then.
    #[inline]
    pub(crate) fn poll(&mut self, deadline: Time, cx: &mut Context<'_>) -> Poll<()> {
        if deadline == Time::NEVER {
            return Poll::Pending;
        }
        self.0.get_or_insert_with(take_spare).as_mut().poll(deadline, cx)
    }

    /// Ready with what `poll` gives, or with `None` at `deadline`. A ready result wins a tie.
    pub(crate) fn poll_until<R>(
        &mut self,
        deadline: Time,
        cx: &mut Context<'_>,
        poll: impl FnOnce(&mut Context<'_>) -> Poll<R>,
    ) -> Poll<Option<R>> {
        // An enclosing attempt with the same deadline may see its timer fire before this one.
        let overdue = self.has_waited() && clock::now() >= deadline;
        match poll(cx) {
            Poll::Ready(result) => Poll::Ready(Some(result)),
            Poll::Pending if overdue => Poll::Ready(None),
            Poll::Pending => self.poll(deadline, cx).map(|()| None),
        }
    }
}

impl Drop for Timer {
    #[inline]
    fn drop(&mut self) {
        if let Some(slot) = self.0.take() {
            keep_spare(slot);
        }
    }
}

impl Armed {
    fn has_fired(&self) -> bool {
        self.sleep.as_ref().is_some_and(Sleep::is_elapsed)
    }

    fn disarm(self: Pin<&mut Self>) {
        let mut armed = self.project();
        armed.sleep.set(None);
        (*armed.due, *armed.task) = (Time::NEVER, None);
    }

    /// Disarms a timer of another runtime. That may be idle and never fire it, or stop and make it panic.
    fn follow_runtime(self: Pin<&mut Self>) {
        let task = task::try_id();
        // Asking for the task first spares most calls a count on the runtime's shared handle.
        if self.sleep.is_none() || self.task.is_some() && self.task == task {
            return;
        }
        if self.runtime != Handle::try_current().ok().map(|runtime| runtime.id()) {
            self.disarm();
        } else if self.task.is_some() {
            *self.project().task = task;
        }
    }

    fn poll(mut self: Pin<&mut Self>, deadline: Time, cx: &mut Context<'_>) -> Poll<()> {
        self.as_mut().follow_runtime();
        if self.due < deadline && !self.has_fired() {
            ready!(self.as_mut().poll_sleep(cx));
        }
        if self.due != deadline {
            let mut armed = self.as_mut().project();
            armed.sleep.set(Some(clock::sleep_until(deadline)));
            let runtime = Handle::try_current().ok();
            (*armed.due, *armed.runtime) = (deadline, runtime.as_ref().map(Handle::id));
            *armed.task = runtime.filter(keeps_timers).and_then(|_| task::try_id());
        }
        self.poll_sleep(cx)
    }

    fn poll_sleep(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        match self.project().sleep.as_pin_mut() {
            Some(sleep) if coop::has_budget_remaining() => sleep.poll(cx),
            // A body that spends the task's whole budget on every poll must still time out.
            Some(sleep) => Pin::new(&mut coop::unconstrained(sleep)).poll(cx),
            None => Poll::Pending,
        }
    }
}

/// Whether tasks' timers may stay armed on it. A paused clock would jump to them, but only a
/// single-threaded runtime has one. They keep their runtime's handle, but a task's thread ends with it.
fn keeps_timers(runtime: &Handle) -> bool {
    runtime.runtime_flavor() == RuntimeFlavor::MultiThread
}

fn take_spare() -> Slot {
    let spare = SPARES.try_with(|spares| spares.borrow_mut().pop()).ok().flatten();
    let mut slot = spare.unwrap_or_else(|| {
        Box::pin(Armed { sleep: None, due: Time::NEVER, runtime: None, task: None })
    });
    if slot.has_fired() {
        slot.as_mut().disarm();
    }
    slot
}

fn keep_spare(mut slot: Slot) {
    if slot.task.is_none() {
        slot.as_mut().disarm();
    }
    // One too many is dropped outside the borrow, as that drops a waker.
    let _excess = SPARES.try_with(|spares| {
        let mut spares = spares.borrow_mut();
        if spares.len() == MOST_SPARES {
            return Some(slot);
        }
        spares.push(slot);
        None
    });
}

/// Runs `future` until `deadline`. A ready result wins a tie.
pub(crate) async fn timeout_at<F: Future>(deadline: Time, future: F) -> Option<F::Output> {
    let (mut future, mut timer) = (std::pin::pin!(future), Timer::default());
    std::future::poll_fn(|cx| timer.poll_until(deadline, cx, |cx| future.as_mut().poll(cx))).await
}
