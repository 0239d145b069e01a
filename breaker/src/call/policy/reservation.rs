//! An attempt's way past its key's rate and its command's.
//!
//! It takes its tokens only as its body starts, so one that is refused or leaves wastes none. Those who may wait take
//! turns, first at their key's bucket. So a key that waits holds up no other.

use std::cell::Cell;
use std::task::{Context, Poll, ready};

use super::circuit_permit::held_back_for;
use super::deadline::Deadline;
use super::waiting;
use crate::base::cold::Cold;
use crate::base::priority::Priority;
use crate::base::time::{Nanos, TIMER_SLACK, Time};
use crate::call::execution::Execution;
use crate::call::waiter::Waiter;
use crate::context::{self, InnerWait};
use crate::error::Reason;
use crate::limit::{Quota, Rate, Resource, Spot, Turn, Wait};
use crate::metrics::Counter;
use crate::state::Waiting;

#[derive(Clone, Copy)]
enum Bucket {
    Key,
    Command,
}

impl Bucket {
    const ALL: [Self; 2] = [Self::Key, Self::Command];

    fn quota<'e>(self, execution: &'e Execution<'_>) -> Option<&'e Quota> {
        match self {
            Self::Key => execution.key_quota(),
            Self::Command => Some(&execution.config().limits.rate),
        }
    }

    /// `None` if it sets no limit.
    fn of<'e>(self, execution: &'e Execution<'_>) -> Option<(&'e Quota, Rate)> {
        let rate = match self {
            _ if !waiting::rules_hold(execution) => None,
            Self::Key => execution.config().key_rate,
            Self::Command => execution.config().rate(),
        }?;
        Some((self.quota(execution)?, rate))
    }

    fn refusal(self, execution: &Execution<'_>, wait: Nanos) -> Reason {
        let longest = |whole| execution.config().limits.share.longest_likely_wait(whole);
        let whole = execution.values().fleet_rate_per_sec.filter(|_| matches!(self, Self::Command));
        Reason::RateLimited { retry_after: whole.map_or(wait, |whole| wait.min(longest(whole))) }
    }
}

/// An attempt's claim to its tokens, which it keeps until its body starts. It must be released.
#[derive(Default)]
pub(crate) struct Reservation(Cold<Box<Claim>>);

#[derive(Default)]
struct Claim {
    /// For each of `Bucket::ALL`.
    spots: [Option<Spot>; 2],
    /// How many of them it has waited for.
    passed: usize,
    may_wait: bool,
    has_waited: bool,
    /// It may have waited only for the one ahead of it to get a place.
    has_lacked_tokens: bool,
    counted: Option<(Waiting, InnerWait)>,
    /// While others are ahead of it.
    behind: Option<Wait>,
    /// It would wait for good behind the first, and so goes as soon as there are tokens.
    is_out_of_turn: bool,
    /// What it has paid, once an answer has corrected that.
    paid: Option<u32>,
}

impl Reservation {
    /// Refuses an attempt whose tokens would come too late.
    #[inline(never)]
    pub(crate) fn reserve(
        &mut self,
        execution: &Execution<'_>,
        deadline: &Deadline,
    ) -> Result<(), Reason> {
        if !execution.config().has_rate() {
            return Ok(());
        }
        let (values, now, cost) = (execution.values(), execution.now(), execution.cost());
        let may_wait = deadline.is_patient() || values.rate_wait > 0;
        let longest = if may_wait { wait_end(execution, deadline).since(now) } else { 0 };
        // A share or a cold limit grows, and the costs of those ahead may be corrected.
        let has_costs = &execution.config().limits.has_costs;
        if cost != 1 {
            has_costs.get_or_init(|| ());
        }
        let may_come_sooner =
            values.fleet_rate_per_sec.is_some() || values.warm_up > 0 || has_costs.get().is_some();
        for bucket in Bucket::ALL {
            let Some((quota, rate)) = bucket.of(execution) else { continue };
            if let (Bucket::Command, Some(_)) = (bucket, values.fleet_rate_per_sec) {
                execution.config().limits.share.note_demand(cost);
            }
            let ahead = if may_wait { quota.turns.ahead_of(execution.priority()) } else { 0 };
            let wait = quota.bucket.wait(ahead, cost, now, rate);
            if wait > longest && !(deadline.is_patient() && may_come_sooner) {
                return Err(bucket.refusal(execution, wait - longest));
            }
        }
        if may_wait {
            let claim = self.0.get_or_insert_default();
            (claim.passed, claim.may_wait) = (0, true);
        }
        Ok(())
    }

    #[inline]
    pub(crate) fn must_take_turns(&self) -> bool {
        self.0.as_ref().is_some_and(|claim| claim.passed < Bucket::ALL.len())
    }

    /// Ready with `Ok` once there should be enough tokens.
    #[inline(never)]
    pub(crate) fn poll_turns(
        &mut self,
        execution: &mut Execution<'_>,
        deadline: &Deadline,
        waiter: &mut Waiter<'_, '_>,
    ) -> Poll<Result<(), Reason>> {
        let Some(claim) = &mut *self.0 else { return Poll::Ready(Ok(())) };
        while let Some(bucket) = Bucket::ALL.get(claim.passed) {
            if let Err(reason) = ready!(claim.poll_turn(*bucket, execution, deadline, waiter)) {
                claim.may_wait = false;
                return Poll::Ready(Err(reason));
            }
            (claim.passed, claim.behind) = (claim.passed + 1, None);
        }
        // Its permits may take long, or it may not be polled again. Then the next goes on to queue behind it.
        claim.set_due(execution, execution.now() + waiting::LOOK_EVERY);
        claim.counted = None;
        Poll::Ready(Ok(()))
    }

    /// Whether an attempt whose tokens went to another goes back to wait for the next.
    pub(crate) fn waits_again(&mut self, execution: &Execution<'_>, deadline: &Deadline) -> bool {
        let claim = self
            .0
            .as_mut()
            .filter(|claim| claim.may_wait && execution.now() < wait_end(execution, deadline));
        claim.map(|claim| claim.passed = 0).is_some()
    }

    pub(crate) fn take_tokens(
        &mut self,
        execution: &Execution<'_>,
        deadline: &Deadline,
    ) -> Result<(), Reason> {
        let mut late = 0;
        if let Some(claim) = &*self.0 {
            late = execution.now().since(deadline.began()).min(TIMER_SLACK);
            for bucket in Bucket::ALL {
                if let Some((Turn::Behind { .. }, wait @ 1..)) = claim.look(bucket, execution) {
                    return Err(bucket.refusal(execution, wait));
                }
            }
        }
        take_from_both(execution, late)?;
        self.release(execution);
        Ok(())
    }

    /// For an answer that tells what the attempt has really cost.
    #[inline(never)]
    pub(crate) fn correct(&mut self, execution: &Execution<'_>, cost: u32) {
        let paid = self.0.get_or_insert_default().paid.replace(cost).unwrap_or(execution.cost());
        for (quota, rate) in Bucket::ALL.into_iter().filter_map(|bucket| bucket.of(execution)) {
            quota.bucket.correct(paid, cost, execution.now(), rate);
            quota.turns.wake_first(execution.now());
        }
        if execution.values().fleet_rate_per_sec.is_some() {
            execution.config().limits.share.note_demand(cost.saturating_sub(paid));
        }
    }

    /// Its places, for which those behind it wait.
    pub(crate) fn held(&self, execution: &Execution<'_>) -> [Option<Resource>; 2] {
        self.0.as_ref().map_or([None; 2], |claim| claim.held(execution))
    }

    #[inline]
    pub(crate) fn has_waited(&self) -> bool {
        self.0.as_ref().is_some_and(|claim| claim.has_waited)
    }

    #[inline(always)]
    pub(crate) fn release(&mut self, execution: &Execution<'_>) {
        if let Some(claim) = &mut *self.0 {
            claim.leave(execution);
        }
    }
}

impl Claim {
    /// Its turn, and how long it is until there are tokens for it and those ahead of it.
    fn look(&self, bucket: Bucket, execution: &Execution<'_>) -> Option<(Turn, Nanos)> {
        let (spot, (quota, rate)) = (self.spots[bucket as usize].as_ref()?, bucket.of(execution)?);
        // Asking also gives back a place that it has lost, without which it could not sleep.
        let turn = quota.turns.turn(spot, execution.now());
        let turn = if self.is_out_of_turn { Turn::First } else { turn };
        let ahead = if let Turn::Behind { ahead, .. } = turn { ahead } else { 0 };
        Some((turn, quota.bucket.wait(ahead, execution.cost(), execution.now(), rate)))
    }

    fn poll_turn(
        &mut self,
        bucket: Bucket,
        execution: &mut Execution<'_>,
        deadline: &Deadline,
        waiter: &mut Waiter<'_, '_>,
    ) -> Poll<Result<(), Reason>> {
        loop {
            if self.has_waited {
                waiting::go_on(execution, deadline);
            }
            let Some((quota, _)) = bucket.of(execution) else { return Poll::Ready(Ok(())) };
            self.spots[bucket as usize]
                .get_or_insert_with(|| quota.turns.join(execution.priority(), execution.cost()));
            let Some((turn, wait)) = self.look(bucket, execution) else {
                return Poll::Ready(Ok(()));
            };
            let (now, until) = (execution.now(), wait_end(execution, deadline));
            let (is_first, is_over) = (matches!(turn, Turn::First), now >= until);
            if wait == 0 && (is_first || is_over) {
                return Poll::Ready(Ok(()));
            }
            if matches!(bucket, Bucket::Key) {
                // It may be back here because another call took its key's tokens.
                self.leave_turn(Bucket::Command, execution);
            }
            self.counted = self.counted.take().or_else(|| {
                let with_own = quota.turns.count_from(execution.priority());
                let counted = waiting::count(execution, deadline, with_own.saturating_sub(1))?;
                Some((counted, context::begin_wait(now)))
            });
            if is_over
                || self.counted.is_none()
                || !deadline.is_patient() && is_first && now + wait > until
            {
                return Poll::Ready(Err(bucket.refusal(execution, wait.max(1))));
            }
            if is_first {
                self.behind = None;
            } else if self.behind.is_none() {
                let awaited = Resource::optional(quota);
                let own = self.held(execution).into_iter().filter(|held| *held != Some(awaited));
                self.behind =
                    Wait::begin(context::held(own.chain([execution.cache_entry()])), awaited).ok();
            }
            if wait > 0 && !std::mem::replace(&mut self.has_lacked_tokens, true) {
                execution.count(Counter::RateWait);
                continue;
            }
            if !std::mem::replace(&mut self.has_waited, true) {
                continue;
            }
            let look = waiting::next_look(&turn, now + wait, now).min(until);
            self.set_due(execution, look);
            let Some(spot) = &self.spots[bucket as usize] else { continue };
            // The first may be waiting for its permits, and a call around this one may hold those.
            let in_circle = Cell::new(!is_first && self.behind.is_none());
            let is_in_circle = |cx: &Context<'_>| {
                in_circle.update(|known| {
                    known
                        || self.behind.as_ref().is_some_and(|wait| wait.poll_circle(cx).is_ready())
                });
                in_circle.get()
            };
            let at_least =
                ready!(waiting::poll_look(&quota.turns, spot, look, waiter, is_in_circle));
            self.is_out_of_turn |= in_circle.get();
            execution.read_clock_after(at_least.max(now));
        }
    }

    fn held(&self, execution: &Execution<'_>) -> [Option<Resource>; 2] {
        Bucket::ALL.map(|bucket| {
            self.spots[bucket as usize]
                .as_ref()
                .and_then(|_| bucket.quota(execution))
                .map(Resource::optional)
        })
    }

    fn set_due(&self, execution: &Execution<'_>, due: Time) {
        for (bucket, spot) in Bucket::ALL.into_iter().zip(&self.spots) {
            if let Some(spot) = spot
                && let Some(quota) = bucket.quota(execution)
            {
                quota.turns.set_due(spot, due);
            }
        }
    }

    #[inline(never)]
    fn leave(&mut self, execution: &Execution<'_>) {
        (self.passed, self.may_wait) = (Bucket::ALL.len(), false);
        (self.behind, self.counted) = (None, None);
        Bucket::ALL.into_iter().for_each(|bucket| self.leave_turn(bucket, execution));
    }

    fn leave_turn(&mut self, bucket: Bucket, execution: &Execution<'_>) {
        if let Some(spot) = self.spots[bucket as usize].take()
            && let Some(quota) = bucket.quota(execution)
        {
            quota.turns.leave(spot, execution.now());
        }
    }
}

fn wait_end(execution: &Execution<'_>, deadline: &Deadline) -> Time {
    match deadline.latest_start(execution) {
        latest if deadline.is_patient() => latest,
        latest => latest.min(deadline.began() + execution.values().rate_wait),
    }
}

fn take_from_both(execution: &Execution<'_>, late: Nanos) -> Result<(), Reason> {
    let (now, cost) = (execution.now(), execution.cost());
    let take = |bucket: Bucket| {
        let Some((quota, rate)) = bucket.of(execution) else { return Ok(()) };
        quota
            .bucket
            .take_late(cost, now, late, rate)
            .map_err(|wait| bucket.refusal(execution, wait))
    };
    take(Bucket::Key)?;
    take(Bucket::Command).inspect_err(|_| {
        Bucket::Key
            .of(execution)
            .inspect(|(quota, rate)| quota.bucket.correct(cost, 0, now, *rate));
    })
}

#[inline(always)]
pub(crate) fn refuse_if_held_back(execution: &Execution<'_>) -> Result<(), Reason> {
    match held_back_for(execution) {
        0 => Ok(()),
        retry_after => Err(Reason::HeldBack { retry_after }),
    }
}

/// For a hedge, which takes no token from a caller that waits.
pub(crate) fn take_spare_tokens(execution: &Execution<'_>) -> bool {
    let mut limits = Bucket::ALL.into_iter().filter_map(|bucket| bucket.of(execution));
    held_back_for(execution) == 0
        && limits.all(|(quota, _)| quota.turns.ahead_of(Priority::Low) == 0)
        && take_from_both(execution, 0).is_ok()
}
