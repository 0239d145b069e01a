//! What the body of a running attempt runs inside, and how it is stopped.

use std::any::Any;
use std::sync::Arc;
use std::task::Context;
use std::time::Duration;

use super::{Call, Stage};
use crate::call::policy::deadline::{Deadline, last_deadline};
use crate::call::policy::inner_calls::InnerCalls;
use crate::call::result::attempt_result::Stop;
use crate::context::{self, CapturedContext, Frame, Judging, SharedInnerStats};
use crate::limit::Job;
use crate::settings::Features;

impl Call<'_> {
    #[inline]
    pub(in crate::call) fn deadline(&self) -> &Deadline {
        &self.attempt.deadline
    }

    #[inline(always)]
    pub(in crate::call) fn follow_enclosing_deadline(&mut self) {
        self.attempt.deadline.follow_enclosing(&self.execution);
    }

    #[inline(always)]
    pub(in crate::call) fn is_timed(&self) -> bool {
        self.attempt.permits.is_timed()
    }

    /// Polls the body, or the answer of its thread or task.
    #[inline(always)]
    pub(in crate::call) fn poll_timed<R>(
        &mut self,
        cx: &Context<'_>,
        poll: impl FnOnce(&mut Self, &mut Context<'_>) -> R,
    ) -> R {
        let timed = self.attempt.permits.timed_waker(cx.waker(), self.attempt.started);
        poll(self, &mut Context::from_waker(timed.as_ref().unwrap_or(cx.waker())))
    }

    /// Ends the attempt with no result.
    #[inline]
    pub(in crate::call) fn stop(&mut self, stop: Stop) {
        self.end.set_stop(stop);
    }

    #[cold]
    pub(in crate::call) fn stop_by_panic(&mut self, payload: Box<dyn Any + Send>) {
        self.end.set_panic(payload);
    }

    /// Runs a piece of the body, which must not unwind.
    #[inline(always)]
    pub(in crate::call) fn inside<R>(&mut self, body: impl FnOnce() -> R) -> R {
        let (stats, entered) = (self.attempt.inner.lend(), self.attempt.span.enter());
        let (returned, stats) = context::inside_attempt(|| self.frame(stats), body);
        drop(entered);
        self.attempt.inner.give_back(stats);
        returned
    }

    #[inline(always)]
    fn remaining(&self) -> u32 {
        let retries = self.execution.has(Features::RETRY) && self.is_enabled();
        if retries { self.execution.max_attempts().saturating_sub(self.attempt.number) } else { 0 }
    }

    /// To be kept while the user's rules look at the attempt's result.
    #[inline(never)]
    pub(in crate::call) fn judging(&self) -> Judging {
        Judging::begin(
            self.attempt.ordinal(),
            self.remaining(),
            self.attempt.deadline.limit().deadline,
        )
    }

    /// The wait that has just been planned, and the same for the attempt before it.
    pub(in crate::call) fn before_retry(&self) -> (Duration, Judging) {
        let wait = match self.stage {
            Stage::Backoff(delay) => delay.end().since(self.execution.now()),
            _ => 0,
        };
        let (number, deadline) = (self.attempt.ordinal() - 1, last_deadline(&self.execution));
        (Duration::from_nanos(wait), Judging::begin(number, self.remaining() + 1, deadline))
    }

    /// What the code inside the attempt knows of it.
    #[inline(always)]
    fn frame(&self, inner: SharedInnerStats) -> Frame {
        let Self { execution, attempt, .. } = self;
        Frame {
            command: execution.command().id,
            number: attempt.ordinal(),
            remaining: self.remaining(),
            time: attempt.deadline.limit(),
            lends_deadline: true,
            priority: execution.priority(),
            held: attempt.permits.held(execution),
            probing: attempt.circuit.probing(execution),
            rejections: attempt.permits.rejections(),
            inner_wait: execution.config().limits.inner_wait.get(execution.now()),
            inner,
        }
    }

    /// For a body that runs on a thread or in a task: its context, and what it keeps until it really ends.
    pub(in crate::call) fn hand_over(&mut self) -> (CapturedContext, impl Send + use<>) {
        let stats = self.attempt.inner.share();
        let frame = self.frame(stats);
        let Self { execution, attempt, .. } = self;
        let frame = Frame { time: frame.time.with_margin(execution.now()), ..frame };
        let _entered = attempt.span.enter();
        let stuck = Arc::clone(attempt.stuck.insert(Arc::default()));
        (CapturedContext::inside(frame), (stuck, attempt.permits.hand_over(execution)))
    }

    pub(in crate::call) fn run_on_thread(&self, job: Job) {
        if let Err(error) = self.execution.config().pool.run(job) {
            tracing::warn!(target: "breaker", command = %self.execution.name(), %error, "cannot start a thread");
        }
    }

    /// Gives a running attempt its whole time again, for the next item of its stream.
    pub(in crate::call) fn restart_attempt(&mut self) {
        let Self { execution, attempt, .. } = self;
        execution.restart_clock();
        (attempt.started, attempt.inner) = (execution.now(), InnerCalls::default());
        attempt.deadline.start_at(execution, attempt.number, execution.now());
        execution.watch(|watch, execution| watch.wait_from(execution, execution.now()));
    }

    /// The stream's reader has what it waited for.
    pub(in crate::call) fn pause_watch(&mut self) {
        if self.execution.has(Features::WATCHED) {
            self.execution.read_clock();
            self.execution.watch(|watch, execution| watch.pause(execution));
        }
    }
}
