//! An attempt whose body runs on a thread of its pool.

use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Poll, ready};

use tokio::runtime::Handle;
use tokio::sync::oneshot;

use super::earlier::Release;
use super::places::Places;
use super::waiter::Waiter;
use super::{AttemptResult, Call, Stop};
use crate::base::future::unless;
use crate::base::park;
use crate::base::time::Time;
use crate::base::timer::Timer;
use crate::context::{CapturedContext, Frame};
use crate::error::Reason;
use crate::state::ActiveConfig;

pub(crate) type Answer<R> = oneshot::Receiver<std::thread::Result<R>>;

/// A body on a thread keeps its places until it really ends, whatever its caller does.
struct HeldPlaces(Places, Arc<ActiveConfig>);

impl Drop for HeldPlaces {
    fn drop(&mut self) {
        self.0.leave(&self.1);
    }
}

impl Call<'_> {
    /// Runs `body` on a thread of the pool, while the caller's task is free.
    pub async fn attempt_on_thread<F>(
        &mut self,
        earlier: &mut impl Release,
        mut body: Pin<Box<F>>,
    ) -> AttemptResult<F::Output>
    where
        F: Future<Output: Send> + Send + 'static,
    {
        if !self.is_enabled() {
            return self.attempt(earlier, body.as_mut()).await;
        }
        self.attempt_dispatched(earlier, |call| call.dispatch(body)).await
    }

    /// The same for a body that `dispatch` sends to its thread.
    pub(crate) async fn attempt_dispatched<R>(
        &mut self,
        earlier: &mut impl Release,
        dispatch: impl FnOnce(&mut Self) -> Answer<R>,
    ) -> AttemptResult<R> {
        self.prepare_to_wait();
        let mut timer = Timer::default();
        if let Err(stop) =
            poll_fn(|cx| self.poll_start(earlier, &mut Waiter::Task(&mut timer, cx))).await
        {
            return AttemptResult::stopped(stop);
        }
        let mut answer = dispatch(self);
        poll_fn(|cx| self.poll_answer(&mut answer, &mut Waiter::Task(&mut timer, cx))).await
    }

    /// Runs `body` on a thread of the pool, while the caller's thread waits.
    pub fn attempt_blocking_on_thread<R: Send + 'static>(
        &mut self,
        earlier: &mut dyn Release,
        body: impl FnOnce() -> R + Send + 'static,
    ) -> AttemptResult<R> {
        if !self.is_enabled() {
            return self.attempt_blocking(earlier, body);
        }
        self.attempt_blocking_dispatched(earlier, |call| call.dispatch(async { body() }))
    }

    /// The same for a body that `dispatch` sends to its thread.
    pub(crate) fn attempt_blocking_dispatched<R>(
        &mut self,
        earlier: &mut dyn Release,
        dispatch: impl FnOnce(&mut Self) -> Answer<R>,
    ) -> AttemptResult<R> {
        if let Err(stop) = self.admit_blocking(earlier) {
            return AttemptResult::stopped(stop);
        }
        let mut answer = dispatch(self);
        Waiter::block(|waiter| self.poll_answer(&mut answer, waiter))
    }

    fn poll_answer<R>(
        &mut self,
        answer: &mut Answer<R>,
        waiter: &mut Waiter<'_, '_>,
    ) -> Poll<AttemptResult<R>> {
        self.follow_enclosing_deadline();
        Poll::Ready(
            match ready!(
                waiter.until(self.attempt.time.deadline(), |cx| Pin::new(&mut *answer).poll(cx))
            ) {
                Some(Ok(caught)) => AttemptResult::from_caught(caught),
                // The system gave us no thread.
                Some(Err(_)) => AttemptResult::stopped(Reason::PoolFull.into()),
                None => AttemptResult::stopped(Stop::TimedOut),
            },
        )
    }

    /// A body for a race, which waits for `body` on its thread. It gives `None` if there is no thread.
    pub fn send_to_thread<F>(
        &mut self,
        body: Pin<Box<F>>,
    ) -> impl Future<Output = Option<F::Output>> + use<F>
    where
        F: Future<Output: Send> + Send + 'static,
    {
        inline_or_on_thread(if self.is_enabled() { Err(self.dispatch(body)) } else { Ok(body) })
    }

    pub(crate) fn dispatch<F>(&mut self, body: F) -> Answer<F::Output>
    where
        F: Future<Output: Send> + Send + 'static,
    {
        let notes = self.attempt.notes.share();
        let frame = self.frame(notes);
        let entered = self.enter_span();
        let body =
            CapturedContext::inside(Frame { time: frame.time.with_margin(self.now), ..frame })
                .run(body);
        drop(entered);
        let places = HeldPlaces(self.attempt.places.hand_over(), Arc::clone(&self.config));
        let stuck = Arc::clone(self.attempt.stuck.insert(Arc::default()));
        let runtime = Handle::try_current().ok();
        let (mut sender, answer) = oneshot::channel();

        let job = move || -> Box<dyn FnOnce()> {
            let _runtime = runtime.as_ref().map(Handle::enter);
            let run = || park::block_until(Time::NEVER, unless(sender.closed(), body)).flatten();
            let caught = catch_unwind(AssertUnwindSafe(run)).transpose();
            // The places are free before the caller hears, so that its next call finds them.
            Box::new(move || {
                drop((stuck, places));
                if let Some(caught) = caught {
                    let _ = sender.send(caught);
                }
            })
        };
        if let Err(error) = self.config.pool.run(Box::new(job)) {
            tracing::warn!(target: "breaker", command = %self.command.name, %error, "cannot start a thread");
        }
        answer
    }
}

/// Waits for a body, or for the answer of its thread.
pub(crate) async fn inline_or_on_thread<F: Future>(
    body: Result<F, Answer<F::Output>>,
) -> Option<F::Output> {
    match body {
        Ok(body) => Some(body.await),
        Err(answer) => Some(answer.await.ok()?.unwrap_or_else(|panic| resume_unwind(panic))),
    }
}
