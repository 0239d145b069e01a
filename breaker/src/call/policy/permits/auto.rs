//! An attempt's part in `max_concurrent = auto`, of its key, its command and its pool.

use super::{Limit, Permits};
use crate::base::time::{FOREVER, Nanos, Time};
use crate::call::execution::Execution;
use crate::call::policy::deadline::Deadline;
use crate::call::policy::inner_calls::{self, InnerCalls};
use crate::circuit::{FailureRule, Verdict};
use crate::limit::auto::{Change, Controller, End, Sample};
use crate::metrics::Counter;
use crate::settings::{Features, MaxConcurrent};
use crate::state::LimitOf;

/// Fewer failures may be the slow calls that a hedge is for.
const MANY_FAILURES: f64 = 0.2;

/// How a body ended, for the limits to learn from.
#[derive(Clone, Copy)]
pub(crate) struct AttemptEnd<'a> {
    pub(crate) counter: Counter,
    pub(crate) verdict: Verdict,
    pub(crate) started: Time,
    pub(crate) took: Nanos,
    pub(crate) has_waited: bool,
    pub(crate) deadline: &'a Deadline,
    pub(crate) inner: &'a InnerCalls,
}

impl AttemptEnd<'_> {
    /// A body whose caller has left has none.
    #[inline]
    pub(crate) fn duration(&self) -> Option<Nanos> {
        (self.verdict != Verdict::Dropped).then_some(self.took)
    }
}

impl Permits {
    /// Whether the attempt goes through this limit, and it is automatic.
    #[inline]
    pub(super) fn is_auto(&self, execution: &Execution<'_>, limit: Limit) -> bool {
        let values = execution.values();
        match limit {
            Limit::Key => {
                execution.key_limit().is_some() && values.key_limit() == MaxConcurrent::Auto
            }
            Limit::Bulkhead => {
                values.max_concurrent == MaxConcurrent::Auto
                    && execution.has(Features::CIRCUIT)
                    && !execution.key_is_alone()
            }
            Limit::Pool => self.in_pool && execution.config().pool.is_auto(),
        }
    }

    #[inline(always)]
    pub(super) fn has_auto(&self, execution: &Execution<'_>) -> bool {
        self.is_auto(execution, Limit::Key)
            || self.is_auto(execution, Limit::Bulkhead)
            || self.is_auto(execution, Limit::Pool)
    }

    pub(super) fn ask_auto<R>(
        &self,
        execution: &Execution<'_>,
        limit: Limit,
        question: impl FnOnce(&Controller) -> R,
    ) -> Option<R> {
        limit.of(execution).filter(|_| self.is_auto(execution, limit))?.1.ask(question)
    }

    fn any_auto(&self, execution: &Execution<'_>, question: impl Fn(&Controller) -> bool) -> bool {
        Limit::ALL.into_iter().any(|limit| self.ask_auto(execution, limit, &question) == Some(true))
    }

    #[inline(never)]
    pub(super) fn tell_auto_of_start(
        &mut self,
        execution: &Execution<'_>,
        deadline: &Deadline,
        is_probe: bool,
    ) {
        let (allowed, now) = (allowed(deadline), execution.now());
        let mut is_limited = false;
        for limit in Limit::ALL {
            if self.is_auto(execution, limit) {
                tell(execution, limit, now, |controller, generation| {
                    controller.is_server = execution.has(Features::SERVES);
                    let found_full = self.found_full[limit as usize];
                    if self.is_hedge {
                        controller.start_hedge(now);
                    } else {
                        if !found_full {
                            controller.arrive(allowed, execution.priority());
                        }
                        controller.start(now, found_full, is_probe);
                    }
                    self.counted_by[limit as usize] = generation;
                    is_limited |= controller.limit().is_some();
                });
            }
        }
        if is_limited {
            inner_calls::report_auto_limit();
        }
    }

    #[inline(never)]
    pub(super) fn tell_auto_of_end(&mut self, execution: &Execution<'_>, attempt: AttemptEnd<'_>) {
        let unpolled = self.take_time_unpolled();
        // A server's requests queue in its own runtime.
        let unpolled = if execution.has(Features::SERVES) { 0 } else { unpolled };
        let end = match (attempt.verdict, attempt.counter) {
            _ if self.has_ignored_result => End::Ignored,
            (Verdict::Nothing | Verdict::Lost | Verdict::CutShort, _) => End::Unknown,
            (Verdict::Success, _) => End::Answered,
            _ if unpolled > attempt.took / 2 => End::Unknown,
            (Verdict::Dropped, _) => End::Dropped,
            (Verdict::Limited, _) | (_, Counter::Timeout) => End::TimedOut,
            (Verdict::Failure | Verdict::Throttled, _) => End::Unknown,
        };
        let sample = Sample {
            end,
            started: attempt.started,
            took: attempt.took.saturating_sub(attempt.inner.time_lost().max(unpolled)),
            waited: attempt.started.since(attempt.deadline.began()),
            inner_is_limited: attempt.inner.met_auto_limit(),
            queued_inside: attempt.inner.time_queued(),
        };
        let (counted_by, mut was_held_up) = (std::mem::take(&mut self.counted_by), false);
        for (limit, counted_by) in Limit::ALL.into_iter().zip(counted_by).filter(|it| it.1 != 0) {
            tell(execution, limit, execution.now(), |controller, generation| {
                if generation == counted_by {
                    was_held_up |= controller.has_paused_since(sample.started);
                    controller.end(&sample);
                }
            });
        }
        if was_held_up && attempt.verdict == Verdict::Success {
            end_pause(execution, &sample);
        }
    }

    /// A circuit does not count such a result, but it may show that the backend is back.
    pub(crate) fn note_ignored_result(&mut self) {
        self.has_ignored_result = true;
    }

    /// For a body that goes on, but says nothing more of the backend's queue, and takes no place in it: a stream from
    /// its first item on, and one whose upload is slow.
    pub(crate) fn leave_auto(&mut self, execution: &Execution<'_>, attempt: AttemptEnd<'_>) {
        let counted_by = self.counted_by;
        self.tell_auto_of_end(execution, attempt);
        for (limit, _) in Limit::ALL.into_iter().zip(counted_by).filter(|it| it.1 != 0) {
            self.leave(execution, limit);
        }
    }

    /// Tells the circuit, before it records a failure, what else it takes to open it.
    #[inline(never)]
    pub(crate) fn prepare_circuit(&self, execution: &Execution<'_>) {
        let window = execution.values().window;
        let rule = match self.has_auto(execution) {
            false => FailureRule::Share,
            true if self.any_auto(execution, |it| it.answers_outside(window)) => FailureRule::Off,
            true => FailureRule::ShareAndRow,
        };
        execution.circuit().set_failure_rule(rule);
        if execution.has(Features::CHANNEL) {
            execution.config().circuit.set_failure_rule(rule);
        }
    }

    /// The timeouts of a backlog that a limit has already stopped must not open the circuit as well.
    pub(crate) fn backend_is_draining(&self, execution: &Execution<'_>, now: Time) -> bool {
        self.any_auto(execution, |controller| controller.is_draining(now))
    }

    /// Whether the backend may have no room for a hedge. One that sheds load gets no limit, but fails many calls.
    pub(crate) fn auto_sees_overload(&self, execution: &Execution<'_>) -> bool {
        let may_shed = || execution.circuit().failure_share(execution.now()) > MANY_FAILURES;
        self.any_auto(execution, |controller| controller.limit().is_some())
            || self.has_auto(execution) && may_shed()
    }

    /// A call that it has kept back then counts as a failure, so that the circuit opens as soon as with no limit.
    pub(crate) fn auto_shields_a_dead_backend(&self, execution: &Execution<'_>) -> bool {
        let shields = |controller: &Controller| {
            controller.is_silent() && !controller.is_draining(execution.now())
        };
        let mut found_full = Limit::ALL.into_iter().filter(|it| self.found_full[*it as usize]);
        // Other keys, and other commands of the pool, may have backends of their own.
        execution.circuit().last_call_failed()
            && found_full.any(|limit| self.ask_auto(execution, limit, shields) == Some(true))
    }
}

/// A circuit takes a backend that pauses for dead. It would then refuse calls for `open_ms` while the backend answers.
#[cold]
fn end_pause(execution: &Execution<'_>, answer: &Sample) {
    let (now, values) = (execution.now(), execution.values());
    if Verdict::Success.is_slow(answer.took, values) {
        return;
    }
    execution.circuit().probe_with_answer(answer.started, now, values);
    if execution.has(Features::CHANNEL) {
        execution.config().circuit.probe_with_answer(answer.started, now, values);
    }
}

pub(super) fn allowed(deadline: &Deadline) -> Nanos {
    let time = deadline.limit();
    if time.deadline == Time::NEVER { FOREVER } else { time.allowed }
}

pub(super) fn tell(
    execution: &Execution<'_>,
    limit: Limit,
    now: Time,
    mut update: impl FnMut(&mut Controller, u32),
) {
    if let Some((bulkhead, auto)) = limit.of(execution)
        && let Some(change) = auto.tell(bulkhead, now, &mut update)
    {
        log_change(execution, limit, change);
    }
}

#[cold]
fn log_change(execution: &Execution<'_>, limit: Limit, change: Change) {
    let (config, name) = (execution.config(), execution.name());
    match limit {
        Limit::Pool => config.pool.log_limit(Some(name), change),
        Limit::Bulkhead => config.log_limit(name, LimitOf::Command, change, execution.now()),
        Limit::Key => {
            config.log_limit(name, LimitOf::Key(execution.key_label()), change, execution.now())
        }
    }
}
