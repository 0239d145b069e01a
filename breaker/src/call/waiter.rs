//! How a call waits: as a task, or by blocking its thread.

use std::future::poll_fn;
use std::task::{Context, Poll};

use tokio::task::coop;

use crate::base::park;
use crate::base::time::Time;
use crate::base::timer::Timer;

pub(crate) enum Waiter<'a, 'b> {
    Task(&'a mut Timer, &'a mut Context<'b>),
    Thread,
}

impl Waiter<'_, '_> {
    /// Ready with what `poll` gives, or with `None` at `deadline`. A ready result wins a tie.
    pub(super) fn until<R>(
        &mut self,
        deadline: Time,
        poll: impl FnMut(&mut Context<'_>) -> Poll<R>,
    ) -> Poll<Option<R>> {
        match self {
            Self::Task(timer, cx) => timer.poll_until(deadline, cx, poll),
            Self::Thread => Poll::Ready(park::block_until(deadline, poll_fn(poll))),
        }
    }

    /// Runs a step of a call for a caller that blocks.
    #[inline]
    pub(super) fn block<R>(step: impl FnOnce(&mut Self) -> Poll<R>) -> R {
        match step(&mut Self::Thread) {
            Poll::Ready(result) => result,
            Poll::Pending => unreachable!("a thread that waits is never pending"),
        }
    }

    /// Takes part in tokio's budget, which makes a task yield after it has done much without waiting.
    #[inline(always)]
    pub(super) fn spend_budget(&mut self) -> Poll<()> {
        let Self::Task(_, cx) = self else { return Poll::Ready(()) };
        coop::poll_proceed(cx).map(|budget| budget.made_progress())
    }

    /// Lets other tasks run.
    pub(super) fn yield_now(&mut self) -> Poll<()> {
        let Self::Task(_, cx) = self else { return Poll::Ready(()) };
        cx.waker().wake_by_ref();
        Poll::Pending
    }
}
