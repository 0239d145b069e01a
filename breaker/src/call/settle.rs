//! An attempt's way out.

use std::sync::atomic::Ordering;

use super::{Call, Stage};
use crate::base::clock;
use crate::base::lane::Lane;
use crate::base::time::Nanos;
use crate::circuit::{State, Ticket, Verdict};
use crate::metrics::Counter;

impl Call<'_> {
    /// Ends the attempt: counts it, tells the circuit and frees its places.
    #[inline(never)]
    pub(super) fn record_attempt(&mut self, counter: Counter, verdict: Verdict) {
        let (lane, ran) = (Lane::current(), self.stage == Stage::Running);
        if ran || self.attempt.places.waited {
            self.now = clock::now();
        }
        let whole = if ran { self.now.since(self.attempt.started) } else { 0 };
        let took = self.attempt.first_item_after.unwrap_or(whole);
        self.stage = if verdict == Verdict::Success { Stage::Succeeded } else { Stage::Failed };
        if ran {
            let duration = (verdict != Verdict::Dropped).then_some(took);
            self.config.meter.end(lane, self.now, duration);
            self.count_end_in_pool(duration);
            self.learn_for_queues(counter == Counter::Success, took);
            if self.has_auto() {
                self.tell_auto_of_end(counter, verdict, took);
            }
            if counter == Counter::Success {
                self.config.limits.late_answers.succeeded_in(took, self.now);
            }
        }
        self.count(counter);
        if let Some(ticket) = self.attempt.ticket.take() {
            self.tell_circuit(ticket, verdict, took, lane);
        }
        self.attempt.places.leave(&self.config);
        self.close_span(counter);
    }

    #[inline(always)]
    pub(super) fn tell_circuit(
        &mut self,
        ticket: Ticket,
        verdict: Verdict,
        took: Nanos,
        lane: Lane,
    ) {
        // A key's circuit is not itself forced, but must not trip while its command is.
        let overruled = self.key.is_some()
            && matches!(self.config.circuit.state(), State::ForcedOpen | State::ForcedClosed);
        let verdict = match ticket {
            _ if overruled => Verdict::Nothing,
            Ticket::Closed { .. } | Ticket::Uncounted => verdict,
            Ticket::Probe { .. } => self.verdict_of_probe(verdict),
            Ticket::Reentrant => self.report_to_probe(verdict),
        };
        let took = took.saturating_sub(self.time_lost());
        self.circuit().record(ticket, verdict, took, self.now, self.values(), lane);
        if matches!(ticket, Ticket::Probe { .. })
            && (verdict == Verdict::Failure || verdict.is_slow(took, self.values()))
        {
            self.count(Counter::ProbeFailure);
        }
        if verdict == Verdict::Limited {
            self.config.limits.rejections.fetch_add(1, Ordering::Relaxed);
        }
        if let (Ticket::Closed { generation }, Verdict::Failure | Verdict::Limited) =
            (ticket, verdict)
        {
            self.count_turned_away_outside(generation);
        }
    }
}
