//! An attempt whose body is a future, polled on the caller's task.

use std::panic::{RefUnwindSafe, UnwindSafe};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::time::Sleep;

use super::ambient::InPool;
use super::{Call, Ended, Stage};
use crate::base::time::Time;
use crate::base::{clock, unwind};
use crate::error::Reason;

pin_project_lite::pin_project! {
    /// It only borrows the body. Owning it would double a future's size at each nested command.
    pub struct Polled<'c, 'a, F> {
        call: &'c mut Call<'a>,
        body: Pin<&'c mut F>,
        #[pin]
        timer: Option<Sleep>,
    }
}

impl<F> UnwindSafe for Polled<'_, '_, F> {}
impl<F> RefUnwindSafe for Polled<'_, '_, F> {}

impl<'a> Call<'a> {
    /// Waits out any backoff, asks for admission, and runs `body` against the timeout.
    #[inline]
    pub fn attempt<'c, F: Future>(&'c mut self, body: Pin<&'c mut F>) -> Polled<'c, 'a, F> {
        Polled { call: self, body, timer: None }
    }

    /// Ready with `Ok` once the body may run.
    #[inline(never)]
    pub(super) fn poll_start(
        &mut self,
        mut timer: Pin<&mut Option<Sleep>>,
        cx: &mut Context<'_>,
    ) -> Poll<Result<(), Reason>> {
        if self.stage == Stage::Backoff {
            ready!(self.poll_backoff(timer.as_mut(), cx));
        }
        if self.stage == Stage::Admitting {
            self.admit()?;
        }
        if self.stage != Stage::Queued {
            return Poll::Ready(Ok(()));
        }
        match self.poll_places(cx) {
            Poll::Pending => self.poll_timeout(timer, cx).map(Err),
            started => started,
        }
    }

    fn poll_backoff(
        &mut self,
        mut timer: Pin<&mut Option<Sleep>>,
        cx: &mut Context<'_>,
    ) -> Poll<()> {
        if self.deadline == self.now {
            // With no delay it still yields once, so that instant failures cannot hog the thread.
            self.deadline = Time(0);
            cx.waker().wake_by_ref();
            return Poll::Pending;
        }
        if self.deadline != Time(0) {
            ready!(clock::poll_deadline(timer.as_mut(), self.deadline, cx));
            timer.set(None);
        }
        self.end_backoff();
        Poll::Ready(())
    }

    pub(super) fn poll_timeout(
        &self,
        timer: Pin<&mut Option<Sleep>>,
        cx: &mut Context<'_>,
    ) -> Poll<Reason> {
        clock::poll_deadline(timer, self.deadline, cx).map(|()| self.timed_out())
    }
}

impl<F: Future> Future for Polled<'_, '_, F> {
    type Output = Ended<F::Output>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut this = self.project();
        if this.call.stage != Stage::Running {
            let started = match this.call.start_if_usual() {
                Some(started) => started,
                None => ready!(this.call.poll_start(this.timer.as_mut(), cx)),
            };
            if let Err(reason) = started {
                return Poll::Ready(Ended::stopped(reason));
            }
        }
        let entered = (this.call.attempt_info().enter(), this.call.held_pool().map(InPool::enter));
        let polled = unwind::poll_caught(this.body.as_mut(), cx);
        drop(entered);
        match polled {
            Poll::Ready(caught) => Poll::Ready(Ended::from_caught(caught)),
            Poll::Pending => this.call.poll_timeout(this.timer, cx).map(Ended::stopped),
        }
    }
}
