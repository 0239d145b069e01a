//! A call's part in `max_concurrent = auto`, of its key, its command and its pool.

use super::Call;
use super::places::Limit;
use crate::base::time::{FOREVER, Nanos, Time};
use crate::circuit::{Ticket, Verdict};
use crate::limit::Bulkhead;
use crate::limit::auto::{AutoLimit, Change, End, Sample};
use crate::metrics::Counter;
use crate::settings::{Features, MaxConcurrent};
use crate::state::KeyCircuit;

impl Call<'_> {
    #[inline]
    pub(super) fn is_auto(&self, limit: Limit) -> bool {
        match limit {
            Limit::Key => {
                self.key_limit.is_some() && self.values().key_max_concurrent == MaxConcurrent::Auto
            }
            Limit::Bulkhead => {
                self.values().max_concurrent == MaxConcurrent::Auto && self.has(Features::CIRCUIT)
            }
            Limit::Pool => self.attempt.places.in_pool && self.config.pool.is_auto(),
        }
    }

    #[inline]
    pub(super) fn has_auto(&self) -> bool {
        self.is_auto(Limit::Key) || self.is_auto(Limit::Bulkhead) || self.is_auto(Limit::Pool)
    }

    fn auto(&self, limit: Limit) -> Option<(&AutoLimit, &Bulkhead)> {
        match limit {
            _ if !self.is_auto(limit) => None,
            Limit::Key => self.key_limit.as_deref().map(|key| (&key.auto, &key.bulkhead)),
            Limit::Bulkhead => Some((&self.config.limits.auto, &self.config.limits.bulkhead)),
            Limit::Pool => Some((&self.config.pool.auto, &self.config.pool.bulkhead)),
        }
    }

    /// A limit from an earlier overload may go now, and let this call in.
    pub(super) fn tell_auto_of_no_place(&self, limit: Limit) {
        if let Some((auto, bulkhead)) = self.auto(limit).filter(|(_, bulkhead)| !bulkhead.is_free())
        {
            self.log_limit_change(
                limit,
                auto.tell(bulkhead, |controller, _| controller.full(self.now)),
            );
        }
    }

    #[inline(never)]
    pub(super) fn note_concurrency(&mut self) {
        let running = |limit| self.auto(limit).map_or(0, |(_, bulkhead)| bulkhead.running() as u32);
        self.attempt.places.concurrency = Limit::ALL.map(running);
    }

    #[inline(never)]
    pub(super) fn tell_auto_of_end(&self, counter: Counter, verdict: Verdict, took: Nanos) {
        let end = match (verdict, counter) {
            (Verdict::Nothing | Verdict::Lost, _) => return,
            (Verdict::Success, _) => End::Answered,
            (Verdict::Dropped, _) => End::Dropped,
            (_, Counter::Timeout) => End::TimedOut,
            (Verdict::Failure, _) => End::Failed,
            (Verdict::Limited, _) => return,
        };
        let (time, took) = (self.attempt.time.limit, took.saturating_sub(self.time_lost()));
        let timeout = if time.deadline == Time::NEVER { FOREVER } else { time.allowed };
        let opens_at = match self.values().failure_percent {
            0 => 0.5,
            percent => f64::from(percent) / 100.0,
        };
        let is_probe = matches!(self.attempt.ticket, Some(Ticket::Probe { .. }));
        for (limit, concurrency) in Limit::ALL.into_iter().zip(self.attempt.places.concurrency) {
            let Some((auto, bulkhead)) = self.auto(limit) else { continue };
            let sample = Sample { end, took, concurrency, timeout, opens_at };
            let change = auto.tell(bulkhead, |controller, running| match (is_probe, end) {
                (false, _) => controller.add(&sample, running, self.now),
                (true, End::Answered) => controller.probe_succeeded(self.now),
                (true, _) => {}
            });
            self.log_limit_change(limit, change);
        }
    }

    /// The timeouts of a queue that a limit has already stopped must not open the circuit as well.
    pub(super) fn backend_is_draining(&self, now: Time) -> bool {
        let mut limits = Limit::ALL.into_iter().filter_map(|limit| self.auto(limit));
        limits.any(|(auto, _)| auto.ask(|controller| controller.is_draining(now)))
    }

    pub(super) fn auto_is_limiting(&self, limit: Limit) -> bool {
        self.auto(limit)
            .is_some_and(|(auto, _)| auto.ask(|controller| controller.limit().is_some()))
    }

    /// A refusal then counts as a failure, so that the circuit opens as soon as it would with no limit.
    pub(super) fn auto_shields_a_dead_backend(&self, limit: Limit) -> bool {
        let shields = |(auto, _): (&AutoLimit, _)| {
            auto.ask(|controller| controller.shields_a_dead_backend(self.now))
        };
        // Other keys, and other commands of the pool, may have backends of their own.
        self.circuit().last_call_failed() && self.auto(limit).is_some_and(shields)
    }

    fn log_limit_change(&self, limit: Limit, change: Option<Change>) {
        // A thousand keys may be overloaded at once.
        if change.is_none() || limit == Limit::Key && !self.config.may_log_change(self.now) {
            return;
        }
        let key = self.key.as_ref().filter(|_| limit == Limit::Key).map(KeyCircuit::label);
        let (group, command) = (&*self.command.name.group, &*self.command.name.name);
        let pool = (limit == Limit::Pool).then_some(&*self.config.pool.name.name);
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
}
