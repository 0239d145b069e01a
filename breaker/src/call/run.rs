//! An attempt whose body runs on the caller's task or thread.

use std::mem;
use std::panic::{AssertUnwindSafe, RefUnwindSafe, UnwindSafe, catch_unwind};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use super::earlier::Release;
use super::waiter::Waiter;
use super::{AttemptResult, Call, Stage, Stop};
use crate::base::timer::Timer;
use crate::base::{clock, unwind};
use crate::circuit::Ticket;
use crate::context::{self, Frame, SharedInnerStats};
use crate::settings::Features;

/// It only borrows the body. Owning it would double a future's size at each nested command.
pub struct AttemptFuture<'c, 'a, F, H> {
    call: &'c mut Call<'a>,
    earlier: &'c mut H,
    body: Pin<&'c mut F>,
    timer: Timer,
}

impl<F, H> UnwindSafe for AttemptFuture<'_, '_, F, H> {}
impl<F, H> RefUnwindSafe for AttemptFuture<'_, '_, F, H> {}

impl<'a> Call<'a> {
    /// Waits out any backoff, asks for admission, and runs `body` against the timeout.
    #[inline]
    pub fn attempt<'c, F: Future, H>(
        &'c mut self,
        earlier: &'c mut H,
        body: Pin<&'c mut F>,
    ) -> AttemptFuture<'c, 'a, F, H> {
        AttemptFuture { call: self, earlier, body, timer: Timer::default() }
    }

    /// Polls one more piece of a running attempt, with a timer that outlasts it.
    pub(super) fn poll_with<F: Future>(
        &mut self,
        timer: &mut Timer,
        body: Pin<&mut F>,
        cx: &mut Context<'_>,
    ) -> Poll<AttemptResult<F::Output>> {
        let mut polled =
            AttemptFuture { call: self, earlier: &mut (), body, timer: mem::take(timer) };
        let ended = Pin::new(&mut polled).poll(cx);
        *timer = polled.timer;
        ended
    }

    /// The same for a plain `fn`, which nothing can time out.
    #[inline]
    pub fn attempt_blocking<R>(
        &mut self,
        earlier: &mut dyn Release,
        body: impl FnOnce() -> R,
    ) -> AttemptResult<R> {
        match self.admit_blocking(earlier) {
            Ok(()) => {
                AttemptResult::from_caught(self.inside(|| catch_unwind(AssertUnwindSafe(body))))
            }
            Err(stop) => AttemptResult::stopped(stop),
        }
    }

    #[inline]
    pub(super) fn admit_blocking(&mut self, earlier: &mut dyn Release) -> Result<(), Stop> {
        Waiter::block(|waiter| self.poll_start(earlier, waiter))
    }

    #[inline]
    pub(super) fn poll_start(
        &mut self,
        earlier: &mut dyn Release,
        waiter: &mut Waiter<'_, '_>,
    ) -> Poll<Result<(), Stop>> {
        if matches!(self.stage, Stage::Running | Stage::Disabled) {
            self.follow_enclosing_deadline();
        } else if self.poll_admit(earlier, waiter)?.is_pending() {
            self.prepare_to_wait();
            return Poll::Pending;
        }
        self.poll_fault(waiter)
    }

    /// Runs the closure that makes a body for a race, as a part of the attempt.
    pub(crate) fn make_body<F, R>(
        &mut self,
        make: impl FnOnce() -> F,
    ) -> Result<F, AttemptResult<R>> {
        self.inside(|| catch_unwind(AssertUnwindSafe(make)))
            .map_err(|panic| AttemptResult::from_caught(Err(panic)))
    }

    /// Runs a piece of the body, which must not unwind.
    #[inline]
    pub(super) fn inside<R>(&mut self, body: impl FnOnce() -> R) -> R {
        let notes = mem::take(&mut self.attempt.notes);
        let entered = self.enter_span();
        let (returned, notes) = context::inside_attempt(self.frame(notes), body);
        drop(entered);
        self.attempt.notes = notes;
        returned
    }

    /// What the code inside the attempt knows of it.
    #[inline]
    pub(super) fn frame(&self, notes: SharedInnerStats) -> Frame {
        let (number, retries) =
            (self.attempt.number, self.has(Features::RETRY) && self.is_enabled());
        Frame {
            command: self.command.id,
            number: self.attempt.ordinal(),
            remaining: if retries { self.values().max_attempts.saturating_sub(number) } else { 0 },
            time: self.attempt.time.limit,
            places: self.attempt.places.held(&self.config),
            probing: match self.attempt.ticket {
                Some(Ticket::Probe { .. }) => self.circuit().id(),
                _ => 0,
            },
            rejections: self.attempt.rejections,
            inner_wait: self.config.limits.inner_wait.get(),
            notes,
        }
    }
}

impl<F: Future, H: Release> Future for AttemptFuture<'_, '_, F, H> {
    type Output = AttemptResult<F::Output>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.get_mut();
        if let Err(stop) =
            ready!(this.call.poll_start(this.earlier, &mut Waiter::Task(&mut this.timer, cx)))
        {
            return Poll::Ready(AttemptResult::stopped(stop));
        }
        let (deadline, inherited) =
            (this.call.attempt.time.deadline(), this.call.attempt.time.inherited);
        // An enclosing attempt with the same deadline may see its timer fire before this one's.
        let mut overdue = (inherited && this.timer.has_waited() || this.timer.has_fired())
            && clock::now() >= deadline;
        loop {
            if let Poll::Ready(caught) =
                this.call.inside(|| unwind::poll_caught(this.body.as_mut(), cx))
            {
                return Poll::Ready(AttemptResult::from_caught(caught));
            }
            if overdue {
                return Poll::Ready(AttemptResult::stopped(Stop::TimedOut));
            }
            this.call.prepare_to_wait();
            ready!(this.timer.poll(deadline, cx));
            // The deadline passed during that poll. One more lets the calls inside time out first.
            overdue = true;
        }
    }
}
