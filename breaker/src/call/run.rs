//! An attempt whose body runs on the caller's task or thread.

use std::panic::{AssertUnwindSafe, RefUnwindSafe, UnwindSafe, catch_unwind};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::time::Sleep;

use super::earlier::LetGo;
use super::waiter::Waiter;
use super::{Call, Ended, Stage, Stop};
use crate::base::time::Time;
use crate::base::{clock, unwind};
use crate::context::{self, Attempt, Frame};
use crate::settings::Features;

pin_project_lite::pin_project! {
    /// It only borrows the body. Owning it would double a future's size at each nested command.
    pub struct Polled<'c, 'a, F, H> {
        call: &'c mut Call<'a>,
        earlier: &'c mut H,
        body: Pin<&'c mut F>,
        #[pin]
        timer: Option<Sleep>,
    }
}

impl<F, H> UnwindSafe for Polled<'_, '_, F, H> {}
impl<F, H> RefUnwindSafe for Polled<'_, '_, F, H> {}

impl<'a> Call<'a> {
    /// Waits out any backoff, asks for admission, and runs `body` against the timeout.
    #[inline]
    pub fn attempt<'c, F: Future, H>(
        &'c mut self,
        earlier: &'c mut H,
        body: Pin<&'c mut F>,
    ) -> Polled<'c, 'a, F, H> {
        Polled { call: self, earlier, body, timer: None }
    }

    /// The same for a plain `fn`, which nothing can time out.
    #[inline]
    pub fn attempt_blocking<R>(
        &mut self,
        earlier: &mut dyn LetGo,
        body: impl FnOnce() -> R,
    ) -> Ended<R> {
        match self.admit_blocking(earlier) {
            Ok(()) => Ended::from_caught(self.inside(|| catch_unwind(AssertUnwindSafe(body)))),
            Err(stop) => Ended::stopped(stop),
        }
    }

    #[inline]
    pub(super) fn admit_blocking(&mut self, earlier: &mut dyn LetGo) -> Result<(), Stop> {
        Waiter::block(|waiter| self.poll_start(earlier, waiter))
    }

    #[inline]
    pub(super) fn poll_start(
        &mut self,
        earlier: &mut dyn LetGo,
        waiter: &mut Waiter<'_, '_>,
    ) -> Poll<Result<(), Stop>> {
        match self.stage {
            Stage::Running | Stage::Disabled => Poll::Ready(Ok(())),
            _ => self.poll_admit(earlier, waiter),
        }
    }

    /// Runs a piece of the body, which must not unwind.
    #[inline]
    fn inside<R>(&mut self, body: impl FnOnce() -> R) -> R {
        context::inside_attempt(|enclosing| self.frame(enclosing), body)
    }

    /// What the code inside the attempt knows of it.
    #[inline]
    pub(super) fn frame(&self, enclosing: Option<&Frame>) -> Frame {
        let (number, retries) =
            (self.attempt.number, self.has(Features::RETRY) && self.is_enabled());
        let enclosing_deadline = enclosing.map_or(Time::NEVER, |frame| frame.attempt.deadline);
        Frame {
            attempt: Attempt {
                number,
                remaining: if retries { self.values().max_attempts - number } else { 0 },
                deadline: self.attempt.deadline.min(enclosing_deadline),
            },
            pool: if self.attempt.places.in_pool { self.in_force.pool.bulkhead.id() } else { 0 },
        }
    }
}

impl<F: Future, H: LetGo> Future for Polled<'_, '_, F, H> {
    type Output = Ended<F::Output>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut this = self.project();
        if let Err(stop) =
            ready!(this.call.poll_start(*this.earlier, &mut Waiter::Task(this.timer.as_mut(), cx)))
        {
            return Poll::Ready(Ended::stopped(stop));
        }
        if let Poll::Ready(caught) =
            this.call.inside(|| unwind::poll_caught(this.body.as_mut(), cx))
        {
            return Poll::Ready(Ended::from_caught(caught));
        }
        ready!(clock::poll_deadline(this.timer, this.call.attempt.deadline, cx));
        Poll::Ready(Ended::stopped(Stop::TimedOut))
    }
}
