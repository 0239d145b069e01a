//! An attempt's part in `max_concurrent = auto`, of its key, its command and its pool.

use super::{Limit, Permits};
use crate::base::time::{FOREVER, Nanos, Time};
use crate::call::execution::Execution;
use crate::call::policy::deadline::Deadline;
use crate::call::policy::inner_calls::InnerCalls;
use crate::circuit::Verdict;
use crate::limit::Bulkhead;
use crate::limit::auto::{AutoLimit, Change, End, Sample};
use crate::metrics::Counter;
use crate::settings::{Features, MaxConcurrent};

/// How a body ended, for the limits to learn from.
#[derive(Clone, Copy)]
pub(crate) struct AttemptEnd<'a> {
    pub(crate) counter: Counter,
    pub(crate) verdict: Verdict,
    pub(crate) started: Time,
    pub(crate) took: Nanos,
    pub(crate) has_waited: bool,
    pub(crate) is_probe: bool,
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
    #[inline]
    pub(super) fn is_auto(&self, execution: &Execution<'_>, limit: Limit) -> bool {
        let values = execution.values();
        match limit {
            Limit::Key => {
                execution.key_limit().is_some() && values.key_max_concurrent == MaxConcurrent::Auto
            }
            Limit::Bulkhead => {
                values.max_concurrent == MaxConcurrent::Auto && execution.has(Features::CIRCUIT)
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

    fn auto<'e>(
        &self,
        execution: &'e Execution<'_>,
        limit: Limit,
    ) -> Option<(&'e AutoLimit, &'e Bulkhead)> {
        let config = execution.config();
        match limit {
            _ if !self.is_auto(execution, limit) => None,
            Limit::Key => execution.key_limit().map(|key| (&key.auto, &key.bulkhead)),
            Limit::Bulkhead => Some((&config.limits.auto, &config.limits.bulkhead)),
            Limit::Pool => Some((&config.pool.auto, &config.pool.bulkhead)),
        }
    }

    /// A limit from an earlier overload may go now, and let this call in.
    pub(super) fn tell_auto_of_no_permit(&self, execution: &Execution<'_>, limit: Limit) {
        if let Some((auto, bulkhead)) =
            self.auto(execution, limit).filter(|(_, bulkhead)| !bulkhead.is_free())
        {
            let change = auto.tell(bulkhead, |controller, _| controller.full(execution.now()));
            log_change(execution, limit, change);
        }
    }

    #[inline(never)]
    pub(super) fn note_concurrency(&mut self, execution: &Execution<'_>) {
        let running = |limit| {
            self.auto(execution, limit).map_or(0, |(_, bulkhead)| bulkhead.running() as u32)
        };
        self.concurrency = Limit::ALL.map(running);
    }

    #[inline(never)]
    pub(crate) fn tell_auto_of_end(&self, execution: &Execution<'_>, attempt: AttemptEnd<'_>) {
        let end = match (attempt.verdict, attempt.counter) {
            (Verdict::Nothing | Verdict::Lost, _) => return,
            (Verdict::Success, _) => End::Answered,
            (Verdict::Dropped, _) => End::Dropped,
            (_, Counter::Timeout) => End::TimedOut,
            (Verdict::Failure, _) => End::Failed,
            (Verdict::Limited, _) => return,
        };
        let (time, now) = (attempt.deadline.limit(), execution.now());
        let took = attempt.took.saturating_sub(attempt.inner.time_lost());
        let timeout = if time.deadline == Time::NEVER { FOREVER } else { time.allowed };
        let opens_at = match execution.values().failure_percent {
            0 => 0.5,
            percent => f64::from(percent) / 100.0,
        };
        for (limit, concurrency) in Limit::ALL.into_iter().zip(self.concurrency) {
            let Some((auto, bulkhead)) = self.auto(execution, limit) else { continue };
            let sample = Sample { end, took, concurrency, timeout, opens_at };
            let change = auto.tell(bulkhead, |controller, running| match (attempt.is_probe, end) {
                (false, _) => controller.add(&sample, running, now),
                (true, End::Answered) => controller.probe_succeeded(now),
                (true, _) => {}
            });
            log_change(execution, limit, change);
        }
    }

    /// The timeouts of a queue that a limit has already stopped must not open the circuit as well.
    pub(crate) fn backend_is_draining(&self, execution: &Execution<'_>, now: Time) -> bool {
        let mut limits = Limit::ALL.into_iter().filter_map(|limit| self.auto(execution, limit));
        limits.any(|(auto, _)| auto.ask(|controller| controller.is_draining(now)))
    }

    pub(crate) fn auto_is_limiting(&self, execution: &Execution<'_>) -> bool {
        let mut limits = Limit::ALL.into_iter().filter_map(|limit| self.auto(execution, limit));
        limits.any(|(auto, _)| auto.ask(|controller| controller.limit().is_some()))
    }

    /// A refusal then counts as a failure, so that the circuit opens as soon as it would with no limit.
    pub(crate) fn auto_shields_a_dead_backend(
        &self,
        execution: &Execution<'_>,
        limit: Limit,
    ) -> bool {
        let shields = |(auto, _): (&AutoLimit, _)| {
            auto.ask(|controller| controller.shields_a_dead_backend(execution.now()))
        };
        // Other keys, and other commands of the pool, may have backends of their own.
        execution.circuit().last_call_failed() && self.auto(execution, limit).is_some_and(shields)
    }
}

fn log_change(execution: &Execution<'_>, limit: Limit, change: Option<Change>) {
    let config = execution.config();
    // A thousand keys may be overloaded at once.
    if change.is_none() || limit == Limit::Key && !config.may_log_change(execution.now()) {
        return;
    }
    let key = execution.key_label().filter(|_| limit == Limit::Key);
    let (group, command) = (&*execution.name().group, &*execution.name().name);
    let pool = (limit == Limit::Pool).then_some(&*config.pool.name.name);
    match change {
        Some(Change::Began(cause, max_concurrent)) => tracing::warn!(
            target: "breaker", group, command, key, pool, max_concurrent, cause = cause.describe(),
            "the backend seems overloaded; limiting calls",
        ),
        Some(Change::Ended) => {
            tracing::info!(target: "breaker", group, command, key, pool, "no longer limiting calls")
        }
        None => {}
    }
}
