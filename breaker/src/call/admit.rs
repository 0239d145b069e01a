//! An attempt's way in, stage by stage.

use std::sync::atomic::Ordering;
use std::task::{Poll, ready};

use super::earlier::Release;
use super::waiter::Waiter;
use super::{Call, Stage, Stop};
use crate::base::clock;
use crate::base::lane::Lane;
use crate::base::time::Time;
use crate::circuit::{Refusal, State, Ticket};
use crate::error::Reason;
use crate::settings::Features;

impl Call<'_> {
    /// Ready with `Ok` once the body may run. Each stage is a cheap check where it has nothing to do.
    #[inline(never)]
    pub(super) fn poll_admit(
        &mut self,
        earlier: &mut dyn Release,
        waiter: &mut Waiter<'_, '_>,
    ) -> Poll<Result<(), Stop>> {
        ready!(self.back_off(waiter));
        if self.stage == Stage::Admitting {
            self.refuse_early_redelivery()?;
            self.set_deadline()?;
            self.pass_circuit()?;
            self.enter_key_limit()?;
            self.pass_rate_limit()?;
            self.earn_retries();
            self.stage = Stage::Queued;
        } else {
            self.follow_enclosing_deadline();
        }
        ready!(self.wait_for_turn(waiter));
        ready!(self.enter_bulkhead(earlier, waiter))?;
        ready!(self.enter_pool(earlier, waiter))?;
        self.check_again_after_a_wait()?;
        self.take_token()?;
        self.start(earlier);
        Poll::Ready(Ok(()))
    }

    #[inline(always)]
    fn pass_circuit(&mut self) -> Result<(), Reason> {
        if !self.has(Features::CIRCUIT) {
            return Ok(());
        }
        // The settings that the call began with know nothing of a force that came during a wait.
        let has_waited =
            self.now > self.began || self.attempt.number > 1 || self.attempt.places.waited;
        if has_waited && self.config.circuit.state() == State::ForcedOpen {
            return Err(Reason::ForcedOpen);
        }
        if let Some(Ticket::Probe { .. }) = self.attempt.ticket {
            return Ok(());
        }
        let deadline = self.attempt.time.deadline();
        let timeout = if deadline == Time::NEVER { 0 } else { deadline.since(self.now) };
        let admitted = match self.circuit().admit(self.now, self.values(), timeout) {
            Err(Refusal::Open { .. } | Refusal::Probing) if self.is_inside_probe() => {
                Ok(Ticket::Reentrant)
            }
            admitted => admitted,
        };
        self.attempt.ticket = admitted.ok();
        self.publish_transitions();
        admitted.map(drop).map_err(|refusal| match refusal {
            Refusal::Open { retry_after } => Reason::Open { retry_after },
            Refusal::Probing => Reason::Probing,
            Refusal::Forced => Reason::ForcedOpen,
        })
    }

    #[inline]
    fn earn_retries(&self) {
        if self.values().retry_budget_percent.is_some() && self.attempt.number == 1 {
            self.config.limits.budget(self.now).earn(self.now, Lane::current());
        }
    }

    #[inline]
    fn check_again_after_a_wait(&mut self) -> Result<(), Stop> {
        if self.attempt.places.waited { self.check_again() } else { Ok(()) }
    }

    #[inline(never)]
    fn check_again(&mut self) -> Result<(), Stop> {
        self.now = clock::now();
        if self.now >= self.attempt.time.deadline() {
            return Err(Stop::TimedOut);
        }
        Ok(self.pass_circuit()?)
    }

    #[inline]
    pub(super) fn start(&mut self, earlier: &mut dyn Release) {
        if self.attempt.number > 1 {
            earlier.release();
        }
        let rejections = &self.config.limits.rejections;
        if rejections.load(Ordering::Relaxed) != 0 {
            self.attempt.rejections = rejections.swap(0, Ordering::Relaxed);
        }
        if self.has_auto() {
            self.note_concurrency();
        }
        self.count_start_in_pool();
        self.attempt.started = self.now;
        self.stage = Stage::Running;
        self.config.meter.start(Lane::current());
        self.open_span();
        self.draw_fault();
    }
}
