//! An attempt whose body runs on a thread of its pool.

use std::future::poll_fn;
use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::{Pin, pin};
use std::sync::Arc;

use tokio::runtime::Handle;
use tokio::sync::oneshot;
use tracing::Instrument;
use tracing::instrument::WithSubscriber;

use super::ambient::InPool;
use super::blocking::block_until;
use super::{Call, Ended, Stage, journal};
use crate::base::future::{unless, within};
use crate::base::time::FOREVER;
use crate::base::{clock, park};
use crate::error::Reason;
use crate::limit::Place;
use crate::registry::current;
use crate::state::InForce;

pub(crate) type Answer<R> = oneshot::Receiver<std::thread::Result<R>>;

/// The places of a body on a thread. It keeps them until it really ends, whatever its caller does.
struct Places {
    in_force: Arc<InForce>,
    own: Place,
    pool: Place,
}

impl Drop for Places {
    fn drop(&mut self) {
        self.in_force.pool.bulkhead.leave(&mut self.pool);
        self.in_force.limits.bulkhead.leave(&mut self.own);
    }
}

impl Call<'_> {
    /// Runs `body` on a thread of the pool, while the caller's task is free.
    pub async fn attempt_on_thread<F>(&mut self, mut body: Pin<Box<F>>) -> Ended<F::Output>
    where
        F: Future<Output: Send> + Send + 'static,
    {
        if self.stage == Stage::Bare {
            return self.attempt(body.as_mut()).await;
        }
        self.attempt_dispatched(|call| call.dispatch(body)).await
    }

    /// The same for a body that `dispatch` sends to its thread.
    pub(crate) async fn attempt_dispatched<R>(
        &mut self,
        dispatch: impl FnOnce(&mut Self) -> Answer<R>,
    ) -> Ended<R> {
        let started = {
            let mut timer = pin!(None);
            poll_fn(|cx| self.poll_start(timer.as_mut(), cx)).await
        };
        if let Err(reason) = started {
            return Ended::stopped(reason);
        }
        let answer = clock::timeout_at(self.deadline, dispatch(self)).await;
        self.receive(answer)
    }

    /// Runs `body` on a thread of the pool, while the caller's thread waits.
    pub fn attempt_blocking_on_thread<R: Send + 'static>(
        &mut self,
        body: impl FnOnce() -> R + Send + 'static,
    ) -> Ended<R> {
        if self.stage == Stage::Bare {
            return self.attempt_blocking(body);
        }
        self.attempt_blocking_dispatched(|call| call.dispatch(async { body() }))
    }

    /// The same for a body that `dispatch` sends to its thread.
    pub(crate) fn attempt_blocking_dispatched<R>(
        &mut self,
        dispatch: impl FnOnce(&mut Self) -> Answer<R>,
    ) -> Ended<R> {
        if let Err(reason) = self.wait_to_start() {
            return Ended::stopped(reason);
        }
        let answer = block_until(self.deadline, dispatch(self));
        self.receive(answer)
    }

    fn receive<R>(
        &self,
        answer: Option<Result<std::thread::Result<R>, oneshot::error::RecvError>>,
    ) -> Ended<R> {
        match answer {
            Some(Ok(caught)) => Ended::from_caught(caught),
            // The system gave us no thread.
            Some(Err(_)) => Ended::stopped(Reason::PoolFull),
            None => Ended::stopped(self.timed_out()),
        }
    }

    pub(crate) fn dispatch<F>(&mut self, body: F) -> Answer<F::Output>
    where
        F: Future<Output: Send> + Send + 'static,
    {
        let places = Places {
            in_force: Arc::clone(&self.in_force),
            own: mem::take(&mut self.place),
            pool: mem::take(&mut self.pool_place),
        };
        let (attempt, pool, journal) = (self.attempt_info(), self.held_pool(), journal::current());
        let body = within(
            move || (attempt.enter(), pool.map(InPool::enter), journal::enter(journal.clone())),
            body,
        );
        let body = current::carry(body).in_current_span().with_current_subscriber();
        let runtime = Handle::try_current().ok();
        let (mut sender, answer) = oneshot::channel();

        let job = move || -> Box<dyn FnOnce()> {
            let _runtime = runtime.as_ref().map(Handle::enter);
            let run = || park::block_on(FOREVER, unless(sender.closed(), body)).flatten();
            let caught = catch_unwind(AssertUnwindSafe(run)).transpose();
            // The places are free before the caller hears, so that its next call finds them.
            Box::new(move || {
                drop(places);
                if let Some(caught) = caught {
                    let _ = sender.send(caught);
                }
            })
        };
        if let Err(error) = self.in_force.pool.run(Box::new(job)) {
            tracing::warn!(target: "breaker", command = %self.command.name, %error, "cannot start a thread");
        }
        answer
    }
}
