//! Short cuts for the usual call: a first attempt with no key, pool, rate limit, budget or log.
//!
//! Each does exactly what the general stages in `admit` would, or else nothing at all.

use super::{Call, Stage};
use crate::base::clock;
use crate::base::lane::Lane;
use crate::circuit::{QuickAdmission, Ticket, Verdict};
use crate::error::Reason;
use crate::events::EventKind;
use crate::limit::Place;
use crate::metrics::Counter;
use crate::settings::Features;

impl Call<'_> {
    /// Starts or refuses the attempt, if one look at the circuit and the bulkhead settles it.
    #[inline(always)]
    pub(super) fn start_if_usual(&mut self) -> Option<Result<(), Reason>> {
        if !self.usual {
            return None;
        }
        let (in_force, lane) = (&**self.in_force, Lane::current());
        let generation = match in_force.circuit.admit_without_lock(self.now, &in_force.values) {
            QuickAdmission::Closed { generation } => generation,
            QuickAdmission::Open { retry_after } => return Some(Err(Reason::Open { retry_after })),
            QuickAdmission::Unsettled => return self.take_the_long_way(),
        };
        if in_force.pool.is_limited()
            || (in_force.values.max_concurrent.is_some() && !in_force.limits.bulkhead.try_enter())
        {
            return self.take_the_long_way();
        }
        in_force.meter.start(lane);
        if in_force.values.max_concurrent.is_some() {
            self.place = Place::Held;
        }
        if self.has(Features::TIMEOUT) {
            self.deadline = self.deadline.min(self.now + in_force.values.timeouts.of(1));
        }
        self.ticket = Some(Ticket::Closed { generation });
        self.stage = Stage::Running;
        Some(Ok(()))
    }

    #[inline(always)]
    fn take_the_long_way<T>(&mut self) -> Option<T> {
        self.usual = false;
        None
    }

    /// Ends an attempt that `start_if_usual` refused. It holds nothing, and none came before it.
    #[inline(never)]
    pub(super) fn short_circuit(&mut self, reason: Reason) {
        self.stage = Stage::Failed;
        self.in_force.meter.count(Lane::current(), self.now, Counter::ShortCircuited as usize);
        self.emit(|| EventKind::Refused { error: self.error(reason) });
    }

    #[inline(never)]
    pub(super) fn succeed(&mut self) {
        self.now = clock::now();
        if self.succeed_if_usual().is_none() {
            self.settle_at_now(Counter::Success, Verdict::Success);
            self.announce();
        }
    }

    /// Looks at everything before it writes anything, so that it can still give way.
    #[inline(always)]
    fn succeed_if_usual(&mut self) -> Option<()> {
        let (in_force, now, took) = (&**self.in_force, self.now, self.now.since(self.started));
        let Some(Ticket::Closed { generation }) = self.ticket.filter(|_| self.usual) else {
            return None;
        };
        let lane =
            Lane::own().filter(|_| took < in_force.values.slow && in_force.meter.is_marked(now))?;
        let tally = in_force.meter.prepare(lane, now, Counter::Success as usize)?;
        in_force.circuit.prepare_success(generation, tally.tick, lane)?.apply();
        tally.count_and_end(took);
        self.stage = Stage::Succeeded;
        let needs_judging = in_force.circuit.success_needs_judging(now, &in_force.values);
        if needs_judging {
            in_force.circuit.judge_success(generation, now, &in_force.values);
        }
        in_force.limits.bulkhead.leave(&mut self.place);
        if needs_judging {
            self.announce();
        }
        Some(())
    }
}
