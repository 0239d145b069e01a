//! An attempt's way in, stage by stage.

use std::task::{Poll, ready};

use super::{Attempt, Call, Stage};
use crate::base::lane::Lane;
use crate::base::time::Time;
use crate::call::execution::Execution;
use crate::call::policy::{channel, reservation, retry};
use crate::call::result::attempt_result::Stop;
use crate::call::result::last_outcome::Release;
use crate::call::waiter::Waiter;
use crate::circuit::Verdict;
use crate::error::Reason;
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
    pub(super) fn start_body(&mut self) {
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
