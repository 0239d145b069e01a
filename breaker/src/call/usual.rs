//! Short cuts for the usual call: a first attempt with no key, pool, rate limit, budget or log.
//!
//! Each does exactly what the general stages in `admit` would, or else nothing at all.

use super::{Call, Stage};
use crate::base::clock;
use crate::base::lane::Lane;
use crate::circuit::{Glance, Ticket, Verdict};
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
        let (live, lane) = (&**self.live, Lane::current());
        let generation = match live.circuit.glance(self.now, &live.rules) {
            Glance::Closed { generation } => generation,
            Glance::Open { retry_after } => return Some(Err(Reason::Open { retry_after })),
            Glance::Unsettled => return self.take_the_long_way(),
        };
        if live.pool.is_limited() || (live.limited && !live.kept.bulkhead.try_enter()) {
            return self.take_the_long_way();
        }
        live.meter.start(lane);
        if live.limited {
            self.place = Place::Held;
        }
        if self.has(Features::TIMEOUT) {
            self.deadline = self.deadline.min(self.now + live.first_timeout);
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
        self.live.meter.count(Lane::current(), self.now, Counter::ShortCircuited as usize);
        self.emit(|| EventKind::Refused { error: self.error(reason) });
    }

    #[inline(never)]
    pub(super) fn succeed(&mut self) {
        let (now, lane, live) = (clock::now(), Lane::current(), &**self.live);
        let took = now.since(self.started);
        let eventful = match self.ticket {
            Some(Ticket::Closed { generation })
                if self.usual && lane.exclusive && took < live.rules.slow =>
            {
                let tally = live.meter.tally(lane, now, Counter::Success as usize);
                let eventful = live.circuit.record_success(generation, now, &live.rules, lane);
                tally.count_and_end(now, Some(took));
                live.kept.bulkhead.leave(&mut self.place);
                self.stage = Stage::Succeeded;
                eventful
            }
            _ => {
                self.now = now;
                self.settle_at_now(Counter::Success, Verdict::Success);
                true
            }
        };
        if eventful {
            self.announce();
        }
    }
}
