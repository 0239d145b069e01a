//! A gRPC call's way through its channel's circuit, which is the command's own. Its key's circuit is its method's.
//!
//! A failure is the method's while others are answered, and the channel's while none is or many fail. If a few methods
//! alone have opened the channel's circuit, the others go past it, and their first answer closes it.

use std::sync::Arc;

use super::circuit_permit::CircuitPermit;
use super::deadline::Deadline;
use crate::base::lane::Lane;
use crate::base::time::Nanos;
use crate::call::execution::Execution;
use crate::call::policy::inner_calls::InnerCalls;
use crate::circuit::{State, Verdict};
use crate::error::Reason;

#[derive(Clone, Copy, Default)]
pub(crate) struct ChannelPermit {
    permit: CircuitPermit,
    went_past: bool,
}

#[inline(never)]
pub(crate) fn acquire(execution: &mut Execution<'_>, deadline: &Deadline) -> Result<(), Reason> {
    let Some(ChannelPermit { mut permit, .. }) = execution.channel_permit().copied() else {
        return Ok(());
    };
    let (config, method) = (execution.config(), execution.circuit().id());
    let admitted = permit.ask(&config.circuit, execution, deadline);
    let went_past = matches!(admitted, Err(Reason::Open { .. } | Reason::Probing))
        && config.limits.methods.lock().lets_past(method);
    if let Some(own) = execution.channel_permit() {
        *own = ChannelPermit { permit, went_past };
    }
    if went_past { Ok(()) } else { admitted }
}

/// For an attempt that goes back to wait.
pub(crate) fn give_back(execution: &mut Execution<'_>) {
    if let Some(ChannelPermit { mut permit, .. }) = execution.channel_permit().map(std::mem::take) {
        let inner = &InnerCalls::default();
        permit.record_in(
            |it| &it.config().circuit,
            execution,
            Verdict::Nothing,
            0,
            inner,
            Lane::current(),
        );
    }
}

/// Tells the channel's circuit, and gives the verdict for the method's. A call that `goes_on` keeps its say.
#[inline(never)]
pub(crate) fn record(
    execution: &mut Execution<'_>,
    verdict: Verdict,
    took: Nanos,
    inner: &InnerCalls,
    goes_on: bool,
) -> Verdict {
    let Some(ChannelPermit { mut permit, went_past }) =
        execution.channel_permit().map(std::mem::take)
    else {
        return verdict;
    };
    let (config, method, now) =
        (Arc::clone(execution.config()), execution.circuit().id(), execution.now());
    let (mut methods, window) = (config.limits.methods.lock(), config.values.window);
    match verdict {
        Verdict::Success => methods.answered(method, now),
        Verdict::Failure => methods.failed(method),
        Verdict::CutShort | Verdict::Throttled
            if !methods.answered_lately(now, window).any(|it| it == method) =>
        {
            methods.failed(method)
        }
        _ => {}
    }
    if permit.is_probe() && verdict.fails_a_probe() {
        methods.failed_probe(method);
    }
    let is_of_method = methods.answered_lately(now, window).any(|other| other != method);
    let is_of_channel = !is_of_method || methods.many_fail();
    drop(methods);

    if went_past && verdict == Verdict::Success && !verdict.is_slow(took, &config.values) {
        config.circuit.close_unless_forced(now);
    }
    let for_channel = match verdict {
        Verdict::Success => verdict,
        _ if !is_of_channel => Verdict::Nothing,
        // Its method's circuit keeps from the channel's the failures that would open that.
        Verdict::Nothing
            if matches!(execution.circuit().state(), State::Open | State::HalfOpen) =>
        {
            Verdict::Limited
        }
        _ => verdict,
    };
    if !goes_on || permit.is_probe() {
        let took = if is_of_method { 0 } else { took };
        permit.record_in(
            |it| &it.config().circuit,
            execution,
            for_channel,
            took,
            inner,
            Lane::current(),
        );
        permit.renew_if_closed(&config.circuit);
    }
    // While the circuit is open, it must be known which methods have opened it.
    if verdict == Verdict::Success && !config.circuit.state().refuses() {
        config.limits.methods.lock().forget_failures();
    }
    if goes_on && let Some(own) = execution.channel_permit() {
        own.permit = permit;
    }
    let is_methods_probe = execution.circuit().state().refuses();
    if is_of_method || is_methods_probe || verdict == Verdict::Success {
        verdict
    } else {
        Verdict::Nothing
    }
}
