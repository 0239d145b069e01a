//! An attempt's way in (circuit, rate limit, bulkhead, pool) and its way out again.

use std::task::{Context, Poll, ready};

use super::ambient::{self, Attempt};
use super::{Call, Stage};
use crate::base::clock;
use crate::base::lane::Lane;
use crate::base::time::{FOREVER, Nanos, Time};
use crate::circuit::{Circuit, Refusal, State, Ticket, Verdict};
use crate::error::Reason;
use crate::limit::{Bulkhead, Place};
use crate::metrics::Counter;
use crate::settings::Features;
use crate::state::PoolCounter;

impl Call<'_> {
    pub(super) fn circuit(&self) -> &Circuit {
        self.key().map_or(&self.in_force.circuit, |key| &key.circuit)
    }

    fn timeout(&self) -> Nanos {
        if self.has(Features::TIMEOUT) {
            self.in_force.values.timeouts.of(self.number)
        } else {
            FOREVER
        }
    }

    pub(super) fn timed_out(&self) -> Reason {
        let total = self.deadline == self.total_deadline;
        Reason::Timeout {
            after: if total { self.in_force.values.total_timeout } else { self.timeout() },
        }
    }

    pub(super) fn end_backoff(&mut self) {
        self.now = clock::now();
        self.stage = Stage::Admitting;
    }

    /// Passes the circuit and the rate limit. The attempt's time runs from here.
    pub(super) fn admit(&mut self) -> Result<(), Reason> {
        self.deadline = (self.now + self.timeout()).min(self.total_deadline);
        (self.usual, self.waited, self.in_pool) = (false, false, false);
        if self.number > 1 && self.now >= self.total_deadline {
            return Err(self.timed_out());
        }
        if self.has(Features::THREAD) {
            self.in_force.pool.expect_threads();
        }
        if self.has(Features::CIRCUIT) {
            self.pass_circuit()?;
            self.pass_rate_limit()?;
            self.in_pool = self.has(Features::THREAD) || self.in_force.pool.is_limited();
        }
        if self.number == 1 && self.in_force.values.retry_budget_percent.is_some() {
            self.in_force.limits.budget(self.now).earn(self.now, Lane::current());
        }
        self.stage = Stage::Queued;
        Ok(())
    }

    fn pass_rate_limit(&self) -> Result<(), Reason> {
        let taken = self
            .in_force
            .rate
            .map_or(Ok(()), |rate| self.in_force.limits.rate.take(self.now, rate));
        taken.map_err(|retry_after| Reason::RateLimited { retry_after })
    }

    fn pass_circuit(&mut self) -> Result<(), Reason> {
        // The settings that the call began with know nothing of a force that came during a wait.
        if (self.number > 1 || self.waited) && self.in_force.circuit.state() == State::ForcedOpen {
            return Err(Reason::ForcedOpen);
        }
        if let Some(Ticket::Probe { .. }) = self.ticket {
            return Ok(());
        }
        let timeout = if self.deadline == Time::NEVER { 0 } else { self.deadline.since(self.now) };
        let admitted = self.circuit().admit(self.now, &self.in_force.values, timeout);
        self.ticket = admitted.ok();
        self.announce();
        admitted.map(drop).map_err(|refusal| match refusal {
            Refusal::Open { retry_after } => Reason::Open { retry_after },
            Refusal::Probing => Reason::Probing,
            Refusal::Forced => Reason::ForcedOpen,
        })
    }

    /// Takes a place in the bulkhead and then one in the pool, and starts the attempt.
    pub(super) fn poll_places(&mut self, cx: &Context<'_>) -> Poll<Result<(), Reason>> {
        if self.in_force.values.max_concurrent.is_some() && self.has(Features::CIRCUIT) {
            let bulkhead = &self.in_force.limits.bulkhead;
            if !ready!(poll_place(bulkhead, &mut self.place, &mut self.waited, cx)) {
                return Poll::Ready(Err(Reason::BulkheadFull));
            }
        }
        if self.in_pool {
            let bulkhead = &self.in_force.pool.bulkhead;
            // Queueing behind the very place that encloses it, it could wait for good.
            let nested =
                ambient::enclosing_pool() == self.pool_id() && self.pool_place == Place::None;
            if nested && bulkhead.try_enter() {
                self.pool_place = Place::Held;
            } else if nested
                || !ready!(poll_place(bulkhead, &mut self.pool_place, &mut self.waited, cx))
            {
                self.count_in_pool(PoolCounter::Rejected);
                return Poll::Ready(Err(Reason::PoolFull));
            }
        }
        Poll::Ready(self.start())
    }

    fn start(&mut self) -> Result<(), Reason> {
        if self.waited {
            self.now = clock::now();
        }
        if self.now >= self.deadline {
            return Err(self.timed_out());
        }
        if self.waited {
            // The circuit may have opened meanwhile.
            self.pass_circuit()?;
        }
        if self.in_pool {
            self.count_in_pool(PoolCounter::Admitted);
        }
        self.started = self.now;
        self.stage = Stage::Running;
        self.in_force.meter.start(Lane::current());
        Ok(())
    }

    fn pool_id(&self) -> usize {
        std::sync::Arc::as_ptr(&self.in_force.pool).addr()
    }

    /// The pool in which the attempt holds a place.
    #[inline(always)]
    pub(super) fn held_pool(&self) -> Option<usize> {
        self.in_pool.then(|| self.pool_id())
    }

    fn count_in_pool(&self, counter: PoolCounter) {
        self.in_force.pool.meter(self.now).count(Lane::current(), self.now, counter as usize);
    }

    /// What `attempt()` tells the body.
    #[inline(always)]
    pub(super) fn attempt_info(&self) -> Attempt {
        let retries = self.has(Features::RETRY) && self.stage != Stage::Bare;
        Attempt {
            number: self.number,
            remaining: if retries { self.in_force.values.max_attempts - self.number } else { 0 },
            deadline: self.deadline.min(self.enclosing_deadline),
        }
    }

    /// Ends the attempt: counts it, tells the circuit and frees its places.
    pub(super) fn settle(&mut self, counter: Counter, verdict: Verdict) {
        if self.stage == Stage::Running || (self.stage == Stage::Queued && self.waited) {
            self.now = clock::now();
        }
        self.settle_at_now(counter, verdict);
    }

    #[inline(never)]
    pub(super) fn settle_at_now(&mut self, counter: Counter, verdict: Verdict) {
        let (lane, ran) = (Lane::current(), self.stage == Stage::Running);
        let took = if ran { self.now.since(self.started) } else { 0 };
        self.stage = if verdict == Verdict::Success { Stage::Succeeded } else { Stage::Failed };
        if ran {
            let duration = (verdict != Verdict::Dropped).then_some(took);
            self.in_force.meter.end(lane, self.now, duration);
            if self.in_pool {
                self.in_force.pool.meter(self.now).end(lane, self.now, duration);
            }
        }
        self.count(counter);
        if let Some(ticket) = self.ticket.take() {
            // A key's circuit is not itself forced, but must not trip while its command is.
            let overruled = self.key().is_some()
                && matches!(self.in_force.circuit.state(), State::ForcedOpen | State::ForcedClosed);
            let verdict = if overruled { Verdict::Nothing } else { verdict };
            self.circuit().record(ticket, verdict, took, self.now, &self.in_force.values, lane);
        }
        self.usual = false;
        self.in_force.pool.bulkhead.leave(&mut self.pool_place);
        self.in_force.limits.bulkhead.leave(&mut self.place);
    }
}

/// Ready with whether there is a place.
fn poll_place(
    bulkhead: &Bulkhead,
    place: &mut Place,
    waited: &mut bool,
    cx: &Context<'_>,
) -> Poll<bool> {
    if *place == Place::None {
        *place = bulkhead.enter();
    }
    if let Place::Waiting(_) = place {
        *waited = true;
        ready!(bulkhead.poll_place(place, cx));
    }
    Poll::Ready(*place == Place::Held)
}
