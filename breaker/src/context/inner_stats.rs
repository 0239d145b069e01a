//! What the calls inside an attempt tell it.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::base::name::Name;
use crate::base::sync::Mutex;
use crate::base::time::{Nanos, Time};
use crate::error::{OuterAttempts, Reason, Timeout};
use crate::limit::Resource;

#[derive(Clone, Default)]
pub(crate) struct InnerStats {
    /// The time that went on failures for which inner circuits have answered.
    pub(crate) lost: TimeSpent,
    /// The time that inner calls stood in our queues.
    pub(crate) queued: TimeSpent,
    /// How many still stand there, and since when any has.
    waiting: Option<(u32, Time)>,
    pub(crate) longest_wait: Nanos,
    /// An inner call went through a limit that `auto` had set.
    pub(crate) met_auto_limit: bool,
    /// A watched inner call would have waited.
    pub(crate) would_wait: bool,
    /// The bulkhead from whose queue an inner call was last served.
    pub(crate) served_by: Option<Resource>,
    /// What the errors of inner calls know of this call's attempts.
    pub(crate) attempts: Option<Arc<OuterAttempts>>,
    /// The last refusal or timeout that an inner call has given its caller.
    pub(crate) stopped: Option<(Name, Reason)>,
    /// The last open circuit that did so.
    pub(crate) open_circuit: Option<OpenCircuit>,
    /// The last timeout that a call directly inside gave the body, and when.
    pub(crate) timeout: Option<(Time, Timeout)>,
    /// The refusal or timeout that the body has turned into an HTTP response.
    pub(crate) in_response: Option<Reason>,
    /// In a probe or a health check: a call through the same circuit failed, perhaps behind a fallback.
    pub(crate) reentry_failed: bool,
    /// Likewise, but a limit kept it from the backend.
    pub(crate) reentry_limited: bool,
    /// A fallback or a stale value has stood in for an inner call's answer.
    pub(crate) stood_in: bool,
    /// An error or a delay was injected into an inner call.
    pub(crate) had_fault: bool,
    /// The bodies of inner calls that were spawned, and whose result no caller has got.
    pub(crate) unanswered_tasks: u32,
}

impl InnerStats {
    /// With the waits that are under way. A body on a thread or in a task is not polled at its timeout, to tell of them.
    pub(crate) fn queued_by(mut self, now: impl FnOnce() -> Time) -> Nanos {
        self.waiting.inspect(|(_, since)| self.queued.add(*since, now()));
        self.queued.total()
    }

    /// Adds what the calls inside a batch have told that batch.
    fn include(&mut self, batch: Self) {
        self.lost.include(batch.lost);
        self.queued.include(batch.queued);
        self.longest_wait = self.longest_wait.max(batch.longest_wait);
        self.met_auto_limit |= batch.met_auto_limit;
        self.unanswered_tasks += batch.unanswered_tasks;
        self.would_wait |= batch.would_wait;
        self.stood_in |= batch.stood_in;
        self.had_fault |= batch.had_fault;
        self.served_by = batch.served_by.or(self.served_by);
        self.stopped = batch.stopped.or(self.stopped.take());
        self.open_circuit = batch.open_circuit.or(self.open_circuit.take());
        self.timeout = self.timeout.into_iter().chain(batch.timeout).max_by_key(|(at, _)| *at);
    }
}

/// A command's records, which the layers down here do not know.
pub(crate) trait WhyOpen: Send + Sync {
    /// The real error behind the open circuit of `key`, or else the rule that opened it.
    fn why_open(&self, key: Option<&str>) -> Option<String>;
}

#[derive(Clone)]
pub(crate) struct OpenCircuit {
    pub(crate) of: Arc<dyn WhyOpen>,
    pub(crate) key: Option<String>,
}

impl OpenCircuit {
    pub(crate) fn why(&self) -> Option<String> {
        self.of.why_open(self.key.as_deref())
    }
}

/// Calls that run side by side spend the same time, which counts once.
#[derive(Clone, Copy, Default)]
pub(crate) struct TimeSpent {
    total: Nanos,
    /// From the start of the first stretch to the end of the last.
    span: Option<(Time, Time)>,
}

impl TimeSpent {
    pub(crate) fn total(self) -> Nanos {
        self.total
    }

    pub(crate) fn add(&mut self, from: Time, until: Time) {
        let (first, counted_until) = self.span.unwrap_or((from, from));
        self.total += until.since(counted_until.max(from));
        self.span = Some((first, counted_until.max(until)));
    }

    /// It is exact if the two are apart, or leave no gap.
    fn include(&mut self, other: Self) {
        let Some((from, until)) = other.span else { return };
        let (first, last) =
            self.span.map_or((from, until), |own| (own.0.min(from), own.1.max(until)));
        *self = Self {
            total: (self.total + other.total).min(last.since(first)),
            span: Some((first, last)),
        };
    }
}

#[derive(Default)]
struct Shared {
    stats: InnerStats,
    /// The running batches that the attempt has a part in. They are read from here, because each
    /// call inside a batch would otherwise have to write to all of its callers.
    batches: BTreeMap<usize, SharedInnerStats>,
}

/// Stats that a thread or a batch can write to as well. They are made when first needed.
#[derive(Default)]
pub(crate) struct SharedInnerStats(Option<Arc<Mutex<Shared>>>);

impl SharedInnerStats {
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    pub(crate) fn read(&self) -> InnerStats {
        let Some(shared) = &self.0 else { return InnerStats::default() };
        let shared = shared.lock();
        let mut stats = shared.stats.clone();
        // A batch never has a part in one of its callers, so these locks are taken in one order.
        shared.batches.values().for_each(|batch| stats.include(batch.read()));
        stats
    }

    pub(crate) fn served_by(&self) -> Option<Resource> {
        self.0.as_ref()?.lock().stats.served_by
    }

    pub(crate) fn write(&mut self, change: impl FnOnce(&mut InnerStats)) {
        change(&mut self.shared().lock().stats);
    }

    /// Another handle to the same stats.
    pub(crate) fn share(&mut self) -> Self {
        Self(Some(Arc::clone(self.shared())))
    }

    fn shared(&mut self) -> &Arc<Mutex<Shared>> {
        self.0.get_or_insert_default()
    }

    /// Equal for handles to the same stats.
    pub(super) fn id(&mut self) -> usize {
        Arc::as_ptr(self.shared()).addr()
    }

    /// Of a batch's stats: what stands for the batch, to the calls that wait for it.
    pub(super) fn resource(&mut self) -> Resource {
        Resource::required(&**self.shared())
    }

    pub(super) fn join_batch(&mut self, batch: &mut Self) {
        self.shared().lock().batches.insert(batch.id(), batch.share());
    }

    /// Keeps the `last` stats of a batch that has ended.
    pub(super) fn leave_batch(&mut self, batch: &mut Self, last: InnerStats) {
        let mut shared = self.shared().lock();
        shared.batches.remove(&batch.id());
        shared.stats.include(last);
    }
}

/// Counts among the `unanswered_tasks` of some attempts. If it is dropped, it does so for good.
pub(crate) struct UnansweredTask(Vec<SharedInnerStats>);

impl UnansweredTask {
    pub(super) fn begin(mut attempts: Vec<SharedInnerStats>) -> Self {
        attempts.iter_mut().for_each(|attempt| attempt.write(|stats| stats.unanswered_tasks += 1));
        Self(attempts)
    }

    pub(crate) fn answer(mut self) {
        self.0.iter_mut().for_each(|attempt| attempt.write(|stats| stats.unanswered_tasks -= 1));
    }
}

/// Counts among the `waiting` calls of some attempts until it is dropped.
pub(crate) struct InnerWait(Vec<SharedInnerStats>);

impl InnerWait {
    pub(super) fn begin(mut attempts: Vec<SharedInnerStats>, now: Time) -> Self {
        for attempt in &mut attempts {
            attempt.write(|stats| stats.waiting.get_or_insert((0, now)).0 += 1);
        }
        Self(attempts)
    }
}

impl Drop for InnerWait {
    fn drop(&mut self) {
        let fewer = |(count, since): (u32, Time)| (count > 1).then(|| (count - 1, since));
        for attempt in &mut self.0 {
            attempt.write(|stats| stats.waiting = stats.waiting.and_then(fewer));
        }
    }
}
