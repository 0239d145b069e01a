//! An attempt's way through its circuit.

use std::sync::Arc;
use std::time::Duration;

use super::deadline::Deadline;
use super::inner_calls::{self, InnerCalls};
use super::waiting;
use crate::base::clock;
use crate::base::lane::Lane;
use crate::base::time::{Nanos, SECOND, nanos};
use crate::call::execution::Execution;
use crate::circuit::{Circuit, Refusal, State, Ticket, Verdict};
use crate::context::OpenCircuit;
use crate::error::Reason;
use crate::metrics::Counter;
use crate::settings::{Features, Force};

/// A server's wait holds back all callers for at most this long, in case it is a mistake.
const LONGEST_HOLD: Nanos = 300 * SECOND;

/// The right to tell the circuit how one attempt ended.
#[derive(Clone, Copy, Default)]
pub(crate) struct CircuitPermit(Option<Ticket>);

impl CircuitPermit {
    /// A call that `has_waited` may ask again. A probe then stays one, unless the circuit has moved on.
    #[inline(always)]
    pub(crate) fn acquire(
        &mut self,
        execution: &Execution<'_>,
        deadline: &Deadline,
        has_waited: bool,
    ) -> Result<(), Reason> {
        if has_waited && execution.is_forced_open() {
            return Err(Reason::ForcedOpen);
        }
        if !execution.has(Features::CIRCUIT) || has_waited && !execution.values().enabled {
            return Ok(());
        }
        self.ask(execution.circuit(), execution, deadline)
    }

    #[inline(always)]
    pub(super) fn ask(
        &mut self,
        circuit: &Circuit,
        execution: &Execution<'_>,
        deadline: &Deadline,
    ) -> Result<(), Reason> {
        // Probes that queue for long are replaced, and must not all run once the first of them has failed.
        if matches!(self.0, Some(Ticket::Probe { generation, .. }) if circuit.is_at(generation)) {
            return Ok(());
        }
        let now = execution.now();
        let admitted = match circuit.admit(now, execution.values(), || deadline.length(now)) {
            Err(Refusal::Open { .. } | Refusal::Probing)
                if inner_calls::is_inside_probe(circuit) =>
            {
                Ok(Ticket::Reentrant)
            }
            admitted => admitted,
        };
        self.0 = admitted.ok();
        // A refusal is published when it is recorded, or waited out.
        if admitted.is_ok() {
            execution.publish_transitions();
        }
        admitted.map(drop).map_err(|refusal| match refusal {
            Refusal::Open { retry_after } => Reason::Open { retry_after },
            Refusal::Probing => Reason::Probing,
            Refusal::Forced => Reason::ForcedOpen,
        })
    }

    #[inline]
    pub(crate) fn is_probe(&self) -> bool {
        matches!(self.0, Some(Ticket::Probe { .. }))
    }

    /// The id of the circuit that the attempt probes, or 0.
    #[inline]
    pub(crate) fn probing(&self, execution: &Execution<'_>) -> usize {
        if self.is_probe() { execution.circuit().id() } else { 0 }
    }

    /// Tells the circuit, and gives the permit up.
    #[inline(always)]
    pub(crate) fn record(
        &mut self,
        execution: &mut Execution<'_>,
        verdict: Verdict,
        took: Nanos,
        inner: &InnerCalls,
        lane: Lane,
    ) {
        self.record_in(|execution| execution.circuit(), execution, verdict, took, inner, lane);
    }

    #[inline(always)]
    pub(super) fn record_in(
        &mut self,
        circuit: impl for<'e> Fn(&'e Execution<'_>) -> &'e Circuit,
        execution: &mut Execution<'_>,
        verdict: Verdict,
        took: Nanos,
        inner: &InnerCalls,
        lane: Lane,
    ) {
        let Some(ticket) = self.0.take() else { return };
        let (circuit, now, values) = (circuit(execution), execution.now(), execution.values());
        // A key's circuit is not itself forced, but must not trip while its command is.
        let overruled = execution.has_key()
            && matches!(
                execution.config().circuit.state(),
                State::ForcedOpen | State::ForcedClosed
            );
        let overruled = overruled || execution.config().limits.is_watched();
        let verdict = match ticket {
            _ if overruled || execution.has(Features::NEVER_OPENS) => Verdict::Nothing,
            Ticket::Probe { .. } if inner.reentry_failed() => Verdict::Failure,
            Ticket::Closed { .. } | Ticket::Uncounted | Ticket::Probe { .. } => verdict,
            Ticket::Reentrant => {
                inner_calls::report_to_probe(circuit, verdict);
                Verdict::Nothing
            }
        };
        let took = took.saturating_sub(inner.time_lost());
        circuit.record(ticket, verdict, took, now, values, lane);
        if verdict == Verdict::Limited {
            execution.config().limits.count_rejection();
        }
        match (ticket, verdict) {
            (Ticket::Closed { generation }, Verdict::Failure | Verdict::Limited) => {
                // The limits of enclosing commands keep calls from this backend too.
                if let count @ 1.. = inner_calls::rejections_around() {
                    circuit.record_limited(generation, count, now, values);
                }
            }
            (Ticket::Probe { .. }, _)
                if verdict.fails_a_probe() || verdict.is_slow(took, values) =>
            {
                execution.count(Counter::ProbeFailure);
            }
            _ => {}
        }
    }

    /// For an attempt that goes on after it has been recorded as a probe.
    pub(crate) fn renew_if_closed(&mut self, circuit: &Circuit) {
        self.0 = circuit.ticket_if_closed();
    }
}

/// The call's circuit, as one that is open and can say why.
pub(crate) fn open_circuit(execution: &Execution<'_>) -> OpenCircuit {
    OpenCircuit { of: Arc::clone(&execution.config().reports) as _, key: execution.key_label() }
}

/// Holds back all callers of the circuit, because the server has asked for that.
pub(crate) fn hold_back(execution: &Execution<'_>, wait: Duration) {
    shared_by_callers(execution).hold_back(clock::now() + nanos(wait).min(LONGEST_HOLD));
}

#[inline]
fn shared_by_callers<'e>(execution: &'e Execution<'_>) -> &'e Circuit {
    if execution.has(Features::CHANNEL) { &execution.config().circuit } else { execution.circuit() }
}

/// What is left of such a wait.
#[inline]
pub(crate) fn held_back_for(execution: &Execution<'_>) -> Nanos {
    let left = shared_by_callers(execution).held_until().since(execution.now());
    let applies = || {
        waiting::rules_hold(execution)
            && execution.values().force != Force::Closed
            && execution.circuit().state() != State::ForcedClosed
    };
    if left > 0 && applies() { left } else { 0 }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Settings;

    fn attempt(execution: &mut Execution<'_>, verdict: Verdict) -> Result<bool, Reason> {
        let mut permit = CircuitPermit::default();
        permit.acquire(execution, &Deadline::UNLIMITED, false)?;
        let is_probe = permit.is_probe();
        // Only the first of these has a say.
        for verdict in [verdict, Verdict::Failure] {
            permit.record(execution, verdict, 0, &InnerCalls::default(), Lane::current());
        }
        Ok(is_probe)
    }

    #[test]
    fn a_permit_reports_once_and_a_probe_is_counted_if_it_fails() {
        let settings = Settings::new().consecutive_failures(1).open_ms(1000);
        let mut execution = Execution::for_test(settings, Features::NONE);
        assert_eq!(attempt(&mut execution, Verdict::Success), Ok(false));
        assert_eq!(attempt(&mut execution, Verdict::Failure), Ok(false));
        assert_eq!(
            attempt(&mut execution, Verdict::Success),
            Err(Reason::Open { retry_after: SECOND })
        );
        for verdict in [Verdict::Failure, Verdict::Success] {
            execution.set_now(execution.now() + SECOND);
            assert_eq!(attempt(&mut execution, verdict), Ok(true));
        }
        assert_eq!(
            (execution.circuit().state(), execution.totals().failed_probes),
            (State::Closed, 1)
        );
    }
}
