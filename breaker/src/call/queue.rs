//! Keeps a queue from using up the time that a body needs, or the bodies around it.

use super::Call;
use crate::base::time::{Nanos, Time};
use crate::context::{self, Frame, TimeLimit};
use crate::limit::Bulkhead;
use crate::state::ActiveConfig;

pub(super) fn note_wait(arrived: Time, now: Time) {
    context::note(|notes| {
        notes.queued.add(arrived, now);
        notes.longest_wait = notes.longest_wait.max(now.since(arrived));
    });
}

/// Whether a waiter takes its turn. It does not if that comes too late for it, but not for a later caller.
pub(super) fn takes_turn(
    bulkhead: &Bulkhead,
    config: &ActiveConfig,
    is_auto: bool,
    arrived: Time,
    time: TimeLimit,
    now: Time,
) -> bool {
    let Some(last) =
        bulkhead.last_arrival().filter(|_| time.deadline != Time::NEVER && now < time.deadline)
    else {
        return true;
    };
    // A body that has had one turn here goes on, or the work of that turn would be wasted.
    let is_new_here =
        |frame: &&Frame| frame.notes.read().is_none_or(|notes| notes.served_by != bulkhead.id());
    let wait_limit = context::around(|frames| {
        frames.iter().filter(is_new_here).map(|frame| frame.inner_wait).min()
    });
    // A long queue here would undo the short one that an automatic limit keeps at the backend.
    let wait_limit = wait_limit.into_iter().chain(is_auto.then_some(time.allowed / 10)).min();
    let (left, last_has) = (time.deadline.since(now), last.deadline.since(now));
    if config.limits.time_needed.should_give_way(left, last_has, time.allowed)
        || wait_limit.is_some_and(|limit| now.since(arrived) > limit && now.since(last.at) <= limit)
    {
        return false;
    }
    context::note(|notes| notes.served_by = bulkhead.id());
    true
}

impl Call<'_> {
    /// Takes note of a body that has ended.
    #[inline]
    pub(super) fn learn_for_queues(&self, succeeded: bool, took: Nanos) {
        let (config, places) = (&**self.config, &self.attempt.places);
        if places.waited
            || config.limits.bulkhead.has_waiters()
            || places.in_pool && config.pool.bulkhead.has_waiters()
            || self.time_in_inner_queues() > 0
        {
            self.learn(succeeded, took);
        }
    }

    #[inline(never)]
    fn learn(&self, succeeded: bool, took: Nanos) {
        let (limits, time) = (&self.config.limits, self.attempt.time.limit);
        // With no timeout of its own, a body is dropped, or passes on an inner timeout, a little early.
        let ran_out = !succeeded && time.deadline.since(self.now) <= took / 4;
        if succeeded {
            limits.time_needed.succeeded_in(took);
        } else if ran_out && self.attempt.places.waited {
            limits.time_needed.timed_out_in(took, time.allowed);
        }

        let notes = self.attempt.notes.read().unwrap_or_default();
        let (queued, had) = (notes.queued.total, time.deadline.since(self.attempt.started));
        if succeeded && queued > 0 && time.deadline != Time::NEVER {
            let work = took.saturating_sub(queued);
            let share_of_one_wait = notes.longest_wait as f64 / queued as f64;
            let spare = had.saturating_sub(work + work / 4) as f64;
            limits.inner_wait.learn((spare * share_of_one_wait.min(1.0)) as Nanos, had);
        } else if ran_out && queued > had / 10 {
            limits.inner_wait.learn(notes.longest_wait / 2, had);
        }
    }
}
