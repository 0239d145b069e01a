//! A batch runs inside all of its callers at once. One frame stands for them, however many they are.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::sync::Arc;

use tracing::Span;

use super::{Context, Frame, SharedInnerStats, TimeLimit, with};
use crate::base::priority::Priority;
use crate::base::sync::Mutex;
use crate::base::time::Time;
use crate::limit::{Resource, Wait};

/// The stats of the attempts around a batch that are probes, by the id of their circuit.
pub(super) type Probes = Mutex<BTreeMap<usize, Vec<SharedInnerStats>>>;

/// Where one call that joined a batch came from.
pub(crate) struct Caller {
    attempts: Vec<Frame>,
    held: BTreeSet<Resource>,
    probes: Option<Arc<Probes>>,
    priority: Priority,
    pub(crate) span: Span,
}

impl Caller {
    pub(crate) fn current() -> Self {
        let probes = with(|context| context.probes_of_callers.clone()).flatten();
        Self {
            attempts: super::share_attempts(),
            held: super::held([]),
            probes,
            priority: super::priority(),
            span: Span::current(),
        }
    }

    fn time_limit(&self) -> TimeLimit {
        self.attempts.last().map_or(TimeLimit::NONE, Frame::inner_limit)
    }
}

/// The attempts that wait for a batch. Dropping this leaves each of them what the batch's calls have told.
pub(crate) struct Callers {
    attempts: Vec<SharedInnerStats>,
    batch: SharedInnerStats,
    _wait: Option<Wait>,
}

impl Drop for Callers {
    fn drop(&mut self) {
        let last = self.batch.read();
        for attempt in &mut self.attempts {
            attempt.leave_batch(&mut self.batch, last.clone());
        }
    }
}

/// The context of a batch function, but for its scope.
pub(super) fn around_batch(callers: Vec<Caller>, now: Time) -> (Context, Callers) {
    let mut batch = Frame::no_attempt(time_limit(&callers, now).with_margin(now));
    batch.priority = callers.iter().map(|caller| caller.priority).max().unwrap_or_default();
    let (mut held, mut attempts, mut seen) = (BTreeSet::new(), Vec::new(), HashSet::new());
    let mut probes = BTreeMap::<_, Vec<_>>::new();
    for caller in callers {
        held.extend(caller.held);
        attempts.extend(caller.attempts);
        // A caller may itself be inside a batch.
        for outer in caller.probes.iter().filter(|outer| seen.insert(Arc::as_ptr(outer).addr())) {
            for (circuit, all) in outer.lock().iter_mut() {
                probes
                    .entry(*circuit)
                    .or_default()
                    .extend(all.iter_mut().map(SharedInnerStats::share));
            }
        }
    }
    let mut seen = HashSet::new();
    attempts.retain_mut(|frame| seen.insert(frame.inner.id()));

    let served_by = attempts.first().and_then(|frame| frame.inner.served_by());
    if attempts.iter().all(|frame| frame.inner.served_by() == served_by) {
        batch.inner.write(|stats| stats.served_by = served_by);
    }
    for frame in &mut attempts {
        frame.inner.join_batch(&mut batch.inner);
        batch.rejections = batch.rejections.saturating_add(frame.rejections);
        batch.inner_wait = batch.inner_wait.min(frame.inner_wait);
        if frame.command != 0 {
            batch.command = frame.command;
        }
        if frame.probing != 0 {
            probes.entry(frame.probing).or_default().push(frame.inner.share());
        }
    }
    let resource = batch.inner.resource();
    batch.held[0] = Some(resource);
    let callers = Callers {
        attempts: attempts.into_iter().map(|frame| frame.inner).collect(),
        batch: batch.inner.share(),
        // Nothing inside the batch waits yet, so this closes no circle.
        _wait: Wait::begin(held, resource).ok(),
    };
    let probes_of_callers = (!probes.is_empty()).then(|| Arc::new(Mutex::new(probes)));
    (Context { attempts: vec![batch], probes_of_callers, ..Context::EMPTY }, callers)
}

/// The earliest of the callers' limits, but one with little time must not cut the batch short for all.
fn time_limit(callers: &[Caller], now: Time) -> TimeLimit {
    let limits = || callers.iter().map(Caller::time_limit);
    let latest = limits().max_by_key(|limit| limit.inner_deadline).unwrap_or(TimeLimit::NONE);
    let has_enough = |limit: &TimeLimit| {
        limit.deadline.since(now) >= limit.allowed.max(latest.deadline.since(now)).div_ceil(2)
    };
    limits().filter(has_enough).min_by_key(|limit| limit.inner_deadline).unwrap_or(latest)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::context::{inside_attempt, tell_attempts};

    fn caller() -> (Caller, SharedInnerStats) {
        let mut frame = Frame::no_attempt(TimeLimit::NONE);
        frame.inner.write(|stats| stats.queued.add(Time(0), Time(5)));
        inside_attempt(|| frame, Caller::current)
    }

    #[test]
    fn one_frame_stands_for_all_callers_who_each_read_what_it_is_told() {
        let (callers, stats): (Vec<_>, Vec<_>) = (0..1000).map(|_| caller()).unzip();
        let (mut context, waiting) = around_batch(callers, Time(0));
        assert_eq!(context.attempts.len(), 1);

        let wait = || tell_attempts(|stats| stats.queued.add(Time(10), Time(30)));
        inside_attempt(|| context.attempts.remove(0), wait);
        let all_know = || stats.iter().all(|each| each.read().queued.total() == 25);
        assert!(all_know());
        drop(waiting);
        assert!(all_know());
    }
}
