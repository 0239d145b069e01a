//! An attempt whose caller blocks: a plain `fn`, with no runtime.

use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use super::ambient::InPool;
use super::{Call, Ended, Stage};
use crate::base::time::{FOREVER, Time};
use crate::base::{clock, park};
use crate::error::Reason;

impl Call<'_> {
    /// Runs `body` on the caller's thread, where nothing can time it out.
    #[inline]
    pub fn attempt_blocking<R>(&mut self, body: impl FnOnce() -> R) -> Ended<R> {
        if let Err(reason) = self.wait_to_start() {
            return Ended::stopped(reason);
        }
        let _entered = (self.attempt_info().enter(), self.held_pool().map(InPool::enter));
        Ended::from_caught(catch_unwind(AssertUnwindSafe(body)))
    }

    pub(super) fn wait_to_start(&mut self) -> Result<(), Reason> {
        if let Some(started) = self.start_if_usual() {
            return started;
        }
        match self.stage {
            Stage::Bare => return Ok(()),
            Stage::Backoff => {
                std::thread::sleep(Duration::from_nanos(self.deadline.since(self.now)));
                self.end_backoff();
            }
            _ => {}
        }
        self.admit()?;
        match self.poll_places(&Context::from_waker(Waker::noop())) {
            Poll::Ready(started) => started,
            Poll::Pending => {
                let started = block_until(self.deadline, poll_fn(|cx| self.poll_places(cx)));
                started.unwrap_or_else(|| Err(self.timed_out()))
            }
        }
    }
}

pub(super) fn block_until<F: Future>(deadline: Time, future: F) -> Option<F::Output> {
    let limit = if deadline == Time::NEVER { FOREVER } else { deadline.since(clock::now()) };
    park::block_on(limit, future)
}
