//! An attempt's way in, stage by stage, and what its body runs inside.

use std::any::Any;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use super::{Attempt, Call, Stage};
use crate::base::lane::Lane;
use crate::base::time::Time;
use crate::call::execution::Execution;
use crate::call::policy::deadline::{Deadline, last_deadline};
use crate::call::policy::inner_calls::InnerCalls;
use crate::call::policy::{channel, hedge, reservation, retry};
use crate::call::result::attempt_result::Stop;
use crate::call::result::last_outcome::Release;
use crate::call::waiter::Waiter;
use crate::circuit::Verdict;
use crate::context::{self, CapturedContext, Frame, Judging, SharedInnerStats};
use crate::error::Reason;
use crate::limit::Job;
use crate::metrics::Counter;
use crate::settings::Features;

impl Call<'_> {
    /// Ready with `true` once the body may run, and with `false` if the attempt is stopped.
    #[inline(always)]
    pub(in crate::call) fn poll_start(
        &mut self,
        last: &mut dyn Release,
        waiter: &mut Waiter<'_, '_>,
    ) -> Poll<bool> {
        if matches!(self.stage, Stage::Running | Stage::Disabled) {
            if self.execution.upload().is_some() {
                self.follow_upload();
            }
            self.follow_enclosing_deadline();
        } else if !ready!(self.poll_admit_or_stop(last, waiter)) {
            return Poll::Ready(false);
        }
        self.poll_fault(waiter).map(|started| started.map_err(|stop| self.stop(stop)).is_ok())
    }

    #[inline(never)]
    fn poll_admit_or_stop(
        &mut self,
        last: &mut dyn Release,
        waiter: &mut Waiter<'_, '_>,
    ) -> Poll<bool> {
        while !matches!(self.stage, Stage::Refused) {
            match self.poll_admit(last, waiter) {
                Poll::Ready(Ok(())) => return Poll::Ready(true),
                Poll::Ready(Err(stop)) if self.may_wait_instead() && self.waits_instead(stop) => {}
                Poll::Ready(Err(stop)) => {
                    self.stop(stop);
                    self.stage = Stage::Refused;
                }
                Poll::Pending => {
                    self.prepare_to_wait();
                    return Poll::Pending;
                }
            }
        }
        // Or else a loop of refused calls would never yield, and would starve its runtime.
        let spent = waiter.spend_budget();
        if spent.is_pending() {
            self.prepare_to_wait();
        }
        spent.map(|()| false)
    }

    #[inline(always)]
    fn may_wait_instead(&self) -> bool {
        self.attempt.takes_turns || self.attempt.permits.has_waited()
    }

    /// Whether the attempt goes back to wait for what has stopped it.
    #[cold]
    fn waits_instead(&mut self, stop: Stop) -> bool {
        let Self { execution, stage, attempt, .. } = self;
        let Attempt {
            deadline, circuit, recovery, reservation, permits, inner, takes_turns, ..
        } = attempt;
        match stop {
            Stop::Refused(Reason::RateLimited { .. })
                if reservation.waits_again(execution, deadline) =>
            {
                permits.start_over_after_key(execution)
            }
            Stop::Refused(reason)
                if recovery.begin(reason, execution, deadline, permits.has_waited()) =>
            {
                if execution.has(Features::CHANNEL) {
                    channel::give_back(execution);
                }
                circuit.record(execution, Verdict::Nothing, 0, inner, Lane::current());
                reservation.release(execution);
                permits.start_over(execution);
                (*stage, *takes_turns) = (Stage::Waiting, true);
            }
            _ => return false,
        }
        execution.publish_transitions();
        true
    }

    /// Each stage is a cheap check where it has nothing to do.
    #[inline(always)]
    fn poll_admit(
        &mut self,
        last: &mut dyn Release,
        waiter: &mut Waiter<'_, '_>,
    ) -> Poll<Result<(), Stop>> {
        let Self { execution, stage, attempt, redelivery, .. } = self;
        if let Stage::Backoff(delay) = stage {
            ready!(delay.poll(execution, waiter));
        }
        match stage {
            Stage::Queued => attempt.deadline.follow_enclosing(execution),
            Stage::Waiting => {
                ready!(attempt.poll_recovery(execution, waiter))?;
                *stage = Stage::Queued;
            }
            _ => {
                *stage = Stage::Queued;
                redelivery.refuse_if_early()?;
                attempt.deadline.start(execution, attempt.number)?;
                if execution.config().takes_turns {
                    attempt.takes_turns = true;
                    attempt.deadline.defer(execution);
                }
                let has_waited = execution.now() > execution.began() || attempt.number > 1;
                attempt.pass_circuits(execution, has_waited)?;
                attempt.join_limits(execution)?;
            }
        }
        if attempt.takes_turns {
            ready!(attempt.poll_turns(execution, last, waiter))?;
        }
        ready!(attempt.permits.poll_acquire(
            execution,
            &attempt.deadline,
            &attempt.reservation,
            last,
            waiter
        ))?;
        if attempt.has_waited() {
            attempt.check_again(execution)?;
        }
        if attempt.takes_turns {
            attempt.end_turns(execution)?;
        }
        if attempt.number > 1 {
            last.release();
        }
        self.start_body();
        Poll::Ready(Ok(()))
    }

    #[inline(always)]
    fn start_body(&mut self) {
        let Self { execution, stage, attempt, redelivery, end, .. } = self;
        end.attempts = end.attempts.saturating_add(1);
        execution.report(|report| report.attempts = report.attempts.saturating_add(1));
        attempt.permits.body_starts(execution, &attempt.deadline, attempt.circuit.is_probe());
        (attempt.started, *stage) = (execution.now(), Stage::Running);
        execution.config().meter.start(Lane::current());
        if execution.values().attempt_spans {
            attempt.span.open(execution, attempt.ordinal(), attempt.is_hedge);
        }
        attempt.fault.draw(execution, |execution| {
            let will_retry = !redelivery.has_key() && attempt.number < execution.max_attempts();
            will_retry || super::decide::can_end_in_our_error(execution, redelivery)
        });
    }

    /// A race asks `fault_at` itself, so that a hedge can start during the delay.
    #[inline(always)]
    fn poll_fault(&mut self, waiter: &mut Waiter<'_, '_>) -> Poll<Result<(), Stop>> {
        if self.execution.has(Features::HEDGE) {
            return Poll::Ready(Ok(()));
        }
        if let Some(until) = self.fault_at(self.execution.now())? {
            let deadline = self.attempt.deadline.at();
            self.prepare_to_wait();
            ready!(waiter.until(until.min(deadline), |_| Poll::<()>::Pending));
            if until >= deadline {
                return Poll::Ready(Err(Stop::TimedOut));
            }
            self.fault_at(until)?;
        }
        Poll::Ready(Ok(()))
    }

    /// The end of an injected delay that still holds the body back, if one does.
    #[inline(always)]
    pub(in crate::call) fn fault_at(&mut self, now: Time) -> Result<Option<Time>, Stop> {
        self.attempt.fault.at(now)
    }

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

    /// When the attempt that has just started is due a hedge, and the clock's reading at that start.
    pub(in crate::call) fn plan_hedge(&mut self) -> (Time, Time) {
        let due = if self.is_enabled() {
            self.hedge.plan(&self.execution, self.attempt.number)
        } else {
            Time::NEVER
        };
        (due, self.execution.now())
    }

    /// Makes a hedge the current attempt, if nothing speaks against it. It never waits, and is never
    /// counted as refused.
    pub(in crate::call) fn start_hedge(&mut self, now: Time) -> bool {
        let Self { execution, attempt, hedge, .. } = self;
        execution.set_now(now);
        if !hedge::is_advisable(execution)
            || attempt.permits.auto_sees_overload(execution)
            || attempt.inner.has_unanswered_task()
        {
            return false;
        }
        let Some(mut permits) = attempt.permits.try_acquire_more(execution) else { return false };
        if !hedge::try_afford(execution) {
            permits.release(execution);
            return false;
        }
        let beside = Attempt {
            is_hedge: true,
            takes_turns: attempt.takes_turns,
            hedges_before: hedge.started() + 1,
            deadline: attempt.deadline.for_hedge(now),
            // Both were admitted in one generation of the circuit, and a probe is never hedged.
            circuit: attempt.circuit,
            permits,
            ..Attempt::new(attempt.number, now)
        };
        hedge.start(attempt, beside);
        execution.count(Counter::Hedge);
        let (group, command) = (&*execution.name().group, &*execution.name().name);
        tracing::debug!(target: "breaker", group, command, attempt = attempt.ordinal(), "hedging");
        self.start_body();
        true
    }

    pub(in crate::call) fn running_attempts(&self) -> usize {
        1 + usize::from(self.hedge.has_other())
    }

    /// Makes the other attempt the current one, if there is one. Gives whether that is the hedge.
    pub(in crate::call) fn swap_attempts(&mut self) -> bool {
        self.hedge.swap(&mut self.attempt);
        self.follow_enclosing_deadline();
        self.attempt.is_hedge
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

impl Attempt {
    #[inline(always)]
    fn pass_circuits(
        &mut self,
        execution: &mut Execution<'_>,
        has_waited: bool,
    ) -> Result<(), Reason> {
        if execution.has(Features::CHANNEL) {
            channel::acquire(execution, &self.deadline)?;
        }
        self.circuit.acquire(execution, &self.deadline, has_waited)
    }

    #[inline(always)]
    fn join_limits(&mut self, execution: &Execution<'_>) -> Result<(), Reason> {
        self.permits.acquire_key(execution, &self.deadline)?;
        reservation::refuse_if_held_back(execution)?;
        if self.takes_turns {
            self.reservation.reserve(execution, &self.deadline)?;
        }
        retry::earn(execution, self.number);
        Ok(())
    }

    #[inline(never)]
    fn poll_recovery(
        &mut self,
        execution: &mut Execution<'_>,
        waiter: &mut Waiter<'_, '_>,
    ) -> Poll<Result<(), Reason>> {
        self.deadline.follow_wait(execution);
        self.deadline.follow_enclosing(execution);
        ready!(self.recovery.poll_turn(execution, &self.deadline, waiter));
        // First, so that no probe is handed out that could not run.
        reservation::refuse_if_held_back(execution)?;
        self.pass_circuits(execution, true)?;
        self.recovery.end(execution, self.circuit.is_probe());
        Poll::Ready(self.join_limits(execution))
    }

    #[inline(never)]
    fn poll_turns(
        &mut self,
        execution: &mut Execution<'_>,
        last: &mut dyn Release,
        waiter: &mut Waiter<'_, '_>,
    ) -> Poll<Result<(), Stop>> {
        if !self.reservation.must_take_turns() {
            return Poll::Ready(Ok(()));
        }
        if self.reservation.has_waited() {
            self.deadline.follow_wait(execution);
        }
        ready!(self.permits.poll_key(execution, &self.deadline, last, waiter))?;
        if self.permits.has_waited() {
            execution.read_clock_after(execution.now());
        }
        self.reservation.poll_turns(execution, &self.deadline, waiter).map_err(Stop::Refused)
    }

    #[inline(never)]
    fn end_turns(&mut self, execution: &mut Execution<'_>) -> Result<(), Reason> {
        self.reservation.take_tokens(execution, &self.deadline)?;
        self.deadline.resume(execution);
        execution.watch(|watch, execution| watch.start(execution, self.number));
        Ok(())
    }

    /// After a wait, in which its time may have run out or its circuit opened.
    #[inline(never)]
    fn check_again(&mut self, execution: &mut Execution<'_>) -> Result<(), Stop> {
        execution.read_clock_after(execution.now());
        if execution.now() >= self.deadline.at() {
            return Err(Stop::TimedOut);
        }
        self.pass_circuits(execution, true)?;
        Ok(reservation::refuse_if_held_back(execution)?)
    }
}
