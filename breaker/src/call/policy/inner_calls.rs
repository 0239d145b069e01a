//! What an attempt learns from the calls inside it, and what a call tells the attempts around it.

use std::mem;
use std::sync::Arc;

use super::deadline::{Deadline, TimeUse};
use crate::base::clock;
use crate::base::time::{Nanos, Time};
use crate::call::execution::Execution;
use crate::call::explain::Explain;
use crate::circuit::{Circuit, Verdict};
use crate::context::{self, Frame, InnerStats, OpenCircuit, SharedInnerStats};
use crate::error::search::search;
use crate::error::{OuterAttempts, Reason};

/// A failure comes right after a hang if no more than this share of the hang's length lies between them.
const RIGHT_AFTER: u64 = 16;

#[derive(Default)]
pub(crate) struct InnerCalls(SharedInnerStats);

impl InnerCalls {
    /// The stats for the frame around one piece of the body. They must be given back after it.
    #[inline(always)]
    pub(crate) fn lend(&mut self) -> SharedInnerStats {
        mem::take(&mut self.0)
    }

    #[inline(always)]
    pub(crate) fn give_back(&mut self, stats: SharedInnerStats) {
        self.0 = stats;
    }

    /// The same for a body that runs elsewhere, and keeps them.
    pub(crate) fn share(&mut self) -> SharedInnerStats {
        self.0.share()
    }

    /// Whether no inner call has had anything to tell.
    #[inline]
    pub(crate) fn is_silent(&self) -> bool {
        self.0.is_empty()
    }

    /// The part of the attempt's time for which inner circuits have been charged.
    #[inline]
    pub(crate) fn time_lost(&self) -> Nanos {
        if self.is_silent() { 0 } else { self.time_use(None).lost }
    }

    /// Of a body that `started` then.
    #[inline(never)]
    pub(crate) fn time_use(&self, started: Option<Time>) -> TimeUse {
        let stats = self.0.read();
        TimeUse { started, lost: stats.lost.total(), queued: stats.queued_by(clock::now) }
    }

    pub(crate) fn longest_wait(&self) -> Nanos {
        self.0.read().longest_wait
    }

    pub(crate) fn met_auto_limit(&self) -> bool {
        !self.is_silent() && self.0.read().met_auto_limit
    }

    pub(crate) fn time_queued(&self) -> Nanos {
        if self.is_silent() { 0 } else { self.time_use(None).queued }
    }

    pub(crate) fn would_wait(&self) -> bool {
        !self.is_silent() && self.0.read().would_wait
    }

    /// The body has failed, perhaps with the error of an inner call, after so many `attempts`.
    pub(crate) fn pass_on(&self, attempts: u32) {
        self.0.read().attempts.inspect(|it| it.raise_to(attempts));
    }

    pub(crate) fn had_stand_in(&self) -> bool {
        !self.is_silent() && self.0.read().stood_in
    }

    pub(crate) fn had_fault(&self) -> bool {
        !self.is_silent() && self.0.read().had_fault
    }

    /// Another attempt would start that body again, though it still runs or may have succeeded.
    pub(crate) fn has_unanswered_task(&self) -> bool {
        !self.is_silent() && self.0.read().unanswered_tasks > 0
    }

    /// Of a probe: whether a call through the same circuit has failed, perhaps behind a fallback.
    #[cold]
    pub(crate) fn reentry_failed(&self) -> bool {
        self.0.read().reentry_failed
    }

    /// The last open circuit that refused an inner call.
    pub(crate) fn open_circuit(&self) -> Option<OpenCircuit> {
        self.0.read().open_circuit
    }

    /// The refusal or timeout of an inner command that a body, which `started` then, has failed with.
    /// With no `error`, it has returned a value that counts as a failure.
    pub(crate) fn reason_behind(
        &self,
        error: Option<&dyn Explain>,
        deadline: &Deadline,
        started: Time,
    ) -> Option<Reason> {
        let shown = error.and_then(|error| search(|| error.visit_causes(&mut |_| {})));
        if self.is_silent() {
            return shown;
        }
        let stats = self.0.read();
        let hang = || hang_just_ended(&stats, deadline, started);
        let Some(error) = error else { return stats.in_response.or_else(hang) };
        let Some((name, last)) = &stats.stopped else { return shown };
        let shown = shown.or_else(|| {
            let mut text = None;
            let found = search(|| text = error.text());
            // A `String` or a gRPC status has nothing of the error left but its text.
            found.or_else(|| text?.contains(&format!("{name}: {last}")).then_some(*last))
        });
        match (shown, stats.timeout) {
            // This is the newer: a command between the two may have been charged since.
            (Some(Reason::Timeout(_)), Some((_, timeout))) => Some(Reason::Timeout(timeout)),
            (Some(_), _) => shown,
            (None, _) => hang(),
        }
    }
}

/// Whatever its type, a failure that comes right after the hang of an inner call is its doing.
fn hang_just_ended(stats: &InnerStats, deadline: &Deadline, started: Time) -> Option<Reason> {
    let (at, timeout) = stats.timeout?;
    let is_its_doing = (timeout.inherited || deadline.is_half(stats.lost.total()))
        && clock::now().since(at) <= at.since(started) / RIGHT_AFTER;
    is_its_doing.then_some(Reason::Timeout(timeout))
}

/// Whether a probe or a health check of `circuit` has made this call.
#[inline(always)]
pub(crate) fn is_inside_probe(circuit: &Circuit) -> bool {
    !context::is_empty() && context::is_probing(circuit.id())
}

/// Gives the verdict to that probe.
#[cold]
pub(crate) fn report_to_probe(circuit: &Circuit, verdict: Verdict) {
    context::tell_probes(circuit.id(), |stats| {
        stats.reentry_failed |= verdict.fails_a_probe();
        stats.reentry_limited |= verdict == Verdict::Limited;
    });
}

/// The attempts that the limits of enclosing commands have rejected. They would have made this call too.
#[inline(never)]
pub(crate) fn rejections_around() -> u32 {
    context::around(|frames| {
        frames.iter().map(|frame| frame.rejections).fold(0, u32::saturating_add)
    })
}

/// Tells the enclosing attempts that the call's time so far is none of their doing.
#[inline]
pub(crate) fn report_time_lost(execution: &Execution<'_>) {
    let (began, now) = (execution.began(), execution.now());
    if now > began && !context::is_empty() {
        context::tell_attempts(|stats| stats.lost.add(began, now));
    }
}

/// Tells them that the call's caller gets no answer of the backend's.
#[inline]
pub(crate) fn report_stand_in(execution: &Execution<'_>) {
    if execution.is_nested() {
        context::tell_attempts(|stats| stats.stood_in = true);
    }
}

/// Tells them that `auto` has set a limit nearer to the backend.
pub(crate) fn report_auto_limit() {
    context::tell_attempts(|stats| stats.met_auto_limit = true);
}

pub(crate) fn report_shadow_wait() {
    context::tell_attempts(|stats| stats.would_wait = true);
}

/// Tells them of a wait in one of our queues.
pub(crate) fn report_wait(arrived: Time, now: Time) {
    context::tell_attempts(|stats| {
        stats.queued.add(arrived, now);
        stats.longest_wait = stats.longest_wait.max(now.since(arrived));
    });
}

/// For an error that a call inside them has made.
#[inline(never)]
pub(crate) fn outer_attempts() -> Option<Arc<OuterAttempts>> {
    let mut outer = None;
    context::around(|frames| {
        for frame in frames {
            frame.inner.write(|stats| {
                let own = stats.attempts.get_or_insert_with(|| OuterAttempts::inside(outer.take()));
                outer = Some(Arc::clone(own));
            });
        }
    });
    outer
}

/// Tells them that the call's caller gets an error that stems from `reason`, and from its own circuit if that is `open`.
pub(crate) fn report_stop(
    execution: &Execution<'_>,
    reason: Reason,
    open: impl Fn() -> Option<OpenCircuit>,
) {
    context::around(|frames| {
        // A timeout concerns the attempt directly around the call, but other frames may stand before that.
        let is_direct = frames.last().is_some_and(Frame::is_attempt);
        for (depth, frame) in frames.iter_mut().rev().enumerate() {
            frame.inner.write(|stats| {
                stats.stopped = Some((execution.name().clone(), reason));
                if let Some(circuit) = open() {
                    stats.open_circuit = Some(circuit);
                }
                if let (Reason::Timeout(timeout), true) = (reason, depth == 0 || !is_direct) {
                    stats.timeout = Some((execution.now(), timeout));
                }
            });
        }
    });
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Settings;
    use crate::context::TimeLimit;
    use crate::settings::Features;

    fn collected(calls: impl FnOnce()) -> InnerCalls {
        InnerCalls(context::inside_attempt(|| Frame::no_attempt(TimeLimit::NONE), calls).1)
    }

    #[test]
    fn waits_side_by_side_count_once() {
        assert!(collected(|| {}).is_silent());
        let inner = collected(|| {
            for (from, until) in [(0, 30), (10, 40), (100, 105)] {
                report_wait(Time(from), Time(until));
            }
        });
        assert_eq!(
            (inner.time_use(None).queued, inner.longest_wait(), inner.time_lost()),
            (45, 30, 0)
        );
    }

    #[test]
    fn a_refusal_is_found_in_an_error_that_kept_only_its_text() {
        let execution = Execution::for_test(Settings::new(), Features::NONE);
        let inner = collected(|| report_stop(&execution, Reason::PoolFull, || None));
        let behind = |text: &str| {
            inner.reason_behind(
                Some(&|| Some(text.to_owned())),
                &Deadline::UNLIMITED,
                execution.began(),
            )
        };
        assert_eq!(behind("no page: test/test: its pool is full"), Some(Reason::PoolFull));
        assert_eq!(behind("no page: the disk is full"), None);
    }
}
