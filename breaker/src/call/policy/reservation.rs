//! An attempt's way past the rate limit.
//!
//! It takes its token only as its body starts, so one that is refused or leaves wastes none. Under
//! `rate_wait_ms`, those who wait stand in one queue for each priority, and only the first of each watches the bucket.

use std::task::{Context, Poll, ready};

use super::circuit_permit::held_back_for;
use super::deadline::Deadline;
use super::inner_calls;
use crate::base::clock;
use crate::base::cold::Cold;
use crate::base::priority::Priority;
use crate::base::time::{MILLISECOND, Nanos, Time};
use crate::call::execution::Execution;
use crate::call::waiter::Waiter;
use crate::context;
use crate::error::Reason;
use crate::limit::{Arrival, Permit, Rate, Resource, Wait};
use crate::metrics::Counter;
use crate::settings::Features;
use crate::state::ActiveConfig;

/// Timers fire on whole milliseconds at best. Up to this much of that is made up for.
const TIMER_SLACK: Nanos = 5 * MILLISECOND;

/// An attempt's claim to a token, which it keeps until its body starts. It must be released.
#[derive(Default)]
pub(crate) struct Reservation(Cold<Box<Queued>>);

struct Queued {
    permit: Permit,
    priority: Priority,
    /// `None` once the wait is over.
    waits_until: Option<Time>,
    has_waited: bool,
    /// While others are ahead of it.
    behind: Option<Wait>,
}

impl Reservation {
    /// Refuses an attempt whose token would come too late.
    #[inline(always)]
    pub(crate) fn reserve(
        &mut self,
        execution: &mut Execution<'_>,
        deadline: &Deadline,
    ) -> Result<(), Reason> {
        refuse_if_held_back(execution)?;
        if execution.config().has_rate() { self.join_queue(execution, deadline) } else { Ok(()) }
    }

    #[inline(never)]
    fn join_queue(
        &mut self,
        execution: &mut Execution<'_>,
        deadline: &Deadline,
    ) -> Result<(), Reason> {
        let Some(rate) = rate(execution) else { return Ok(()) };
        let (limits, values) = (&execution.config().limits, execution.values());
        let (time, now) = (deadline.limit(), execution.now());
        if values.fleet_rate_per_sec.is_some() {
            limits.share.note_demand();
        }
        // A token that leaves the body too little time is of no use.
        let spare = time.deadline.since(now + limits.time_needed.within(time.allowed).max(1));
        let longest = values.rate_wait.min(spare);
        let priority = execution.priority();
        let wait =
            limits.rate.wait(limits.rate_waiters(priority.higher().chain([priority])), now, rate);
        if wait > longest {
            return Err(over_rate(execution, wait - longest));
        }
        if values.rate_wait > 0 {
            let arrival =
                Arrival { at: now, deadline: time.deadline, latest_start: now + longest, priority };
            *self.0 = Some(Box::new(Queued {
                permit: limits.rate_queue(priority).enter(arrival),
                priority,
                waits_until: Some(now + longest),
                has_waited: false,
                behind: None,
            }));
        }
        if wait > 0 {
            execution.count(Counter::RateWait);
        }
        Ok(())
    }

    /// Ready once there should be a token.
    #[inline(always)]
    pub(crate) fn poll_ready(
        &mut self,
        execution: &Execution<'_>,
        deadline: &Deadline,
        waiter: &mut Waiter<'_, '_>,
    ) -> Poll<()> {
        if self.0.is_some() {
            self.poll_queue(execution, deadline, waiter)
        } else {
            Poll::Ready(())
        }
    }

    /// A wait that runs out ends with a try for a token, so a first caller that is not polled stops nobody.
    #[inline(never)]
    fn poll_queue(
        &mut self,
        execution: &Execution<'_>,
        deadline: &Deadline,
        waiter: &mut Waiter<'_, '_>,
    ) -> Poll<()> {
        let (Some(queued), Some(rate)) = (&mut *self.0, rate(execution)) else {
            return Poll::Ready(());
        };
        let Some(until) = queued.waits_until.map(|until| until.min(deadline.at())) else {
            return Poll::Ready(());
        };
        let mut now = clock::now();
        if queued.permit != Permit::HELD || turn(execution, now, rate) > 0 || queued.has_waited {
            queued.has_waited = true;
            // At each poll, since an enclosing attempt may time out before this wait ends.
            inner_calls::report_wait(deadline.began(), now);
            ready!(waiter.until(until, |cx| queued.poll_first(execution, cx)));
            queued.behind = None;
            now = clock::now();
            while let wait @ 1.. = turn(execution, now, rate)
                && now + wait <= until
            {
                // Those of a higher priority may leave, so it looks again once there is a token for one of them too.
                let wait =
                    wait.min(execution.config().limits.rate.wait(1, now, rate).max(MILLISECOND));
                ready!(waiter.until(now + wait, |_| Poll::<()>::Pending));
                now = clock::now().max(now + wait);
            }
            inner_calls::report_wait(deadline.began(), now);
        }
        queued.waits_until = None;
        Poll::Ready(())
    }

    #[inline(always)]
    pub(crate) fn take_token(
        &mut self,
        execution: &Execution<'_>,
        deadline: &Deadline,
    ) -> Result<(), Reason> {
        if execution.config().has_rate() { self.take(execution, deadline) } else { Ok(()) }
    }

    #[inline(never)]
    fn take(&mut self, execution: &Execution<'_>, deadline: &Deadline) -> Result<(), Reason> {
        let Some(rate) = rate(execution) else { return Ok(()) };
        let (config, now) = (execution.config(), execution.now());
        let waited = self.0.as_ref().map_or(0, |_| now.since(deadline.began()));
        let taken = match self.0.as_ref().map_or(0, |_| turn(execution, now, rate)) {
            0 => config.limits.rate.take_late(now, waited.min(TIMER_SLACK), rate),
            wait => Err(wait),
        };
        self.release(config);
        taken.map_err(|wait| over_rate(execution, wait))
    }

    /// The head of the queue, for which those behind it wait.
    pub(crate) fn held(&self, config: &ActiveConfig) -> Option<Resource> {
        let first = self.0.as_ref().filter(|queued| queued.permit == Permit::HELD)?;
        Some(Resource::optional(config.limits.rate_queue(first.priority)))
    }

    #[inline]
    pub(crate) fn has_waited(&self) -> bool {
        self.0.as_ref().is_some_and(|queued| queued.has_waited)
    }

    #[inline(always)]
    pub(crate) fn release(&mut self, config: &ActiveConfig) {
        if let Some(queued) = &mut *self.0 {
            queued.leave(config);
        }
    }
}

impl Queued {
    /// Ready once it is first. Or once the first may be waiting for it, as that waits for its permits.
    fn poll_first(&mut self, execution: &Execution<'_>, cx: &Context<'_>) -> Poll<()> {
        let queue = execution.config().limits.rate_queue(self.priority);
        if queue.poll_permit(&mut self.permit, cx).is_ready() {
            return Poll::Ready(());
        }
        if self.behind.is_none() {
            self.behind =
                Wait::begin(context::held([execution.cache_entry()]), Resource::optional(queue))
                    .ok();
        }
        ready!(self.behind.as_ref().map_or(Poll::Ready(()), |wait| wait.poll_circle(cx)));
        queue.leave(&mut self.permit);
        Poll::Ready(())
    }

    #[inline(never)]
    fn leave(&mut self, config: &ActiveConfig) {
        self.behind = None;
        config.limits.rate_queue(self.priority).leave(&mut self.permit);
    }
}

#[inline(always)]
pub(crate) fn refuse_if_held_back(execution: &Execution<'_>) -> Result<(), Reason> {
    match held_back_for(execution) {
        0 => Ok(()),
        retry_after => Err(Reason::HeldBack { retry_after }),
    }
}

/// For a hedge, which takes no token from a caller that waits.
pub(crate) fn take_spare_token(execution: &Execution<'_>) -> bool {
    let limits = &execution.config().limits;
    let take = |rate| {
        limits.rate_waiters(Priority::ALL) == 0 && limits.rate.take(execution.now(), rate).is_ok()
    };
    held_back_for(execution) == 0 && rate(execution).is_none_or(take)
}

/// How long it is until there is a token for this call, after those for all waiters of a higher priority.
fn turn(execution: &Execution<'_>, now: Time, rate: Rate) -> Nanos {
    let limits = &execution.config().limits;
    limits.rate.wait(limits.rate_waiters(execution.priority().higher()), now, rate)
}

fn rate(execution: &Execution<'_>) -> Option<Rate> {
    execution.config().rate().filter(|_| execution.has(Features::CIRCUIT))
}

fn over_rate(execution: &Execution<'_>, wait: Nanos) -> Reason {
    let longest = |whole| execution.config().limits.share.longest_likely_wait(whole);
    let retry_after =
        execution.values().fleet_rate_per_sec.map_or(wait, |whole| wait.min(longest(whole)));
    Reason::RateLimited { retry_after }
}

#[cfg(test)]
mod tests {
    use std::future::poll_fn;

    use super::*;
    use crate::Settings;
    use crate::base::timer::Timer;

    fn reserve(execution: &mut Execution<'_>) -> Result<(Reservation, Deadline), Reason> {
        let (mut reservation, mut deadline) = (Reservation::default(), Deadline::UNLIMITED);
        deadline.start(execution, 1).unwrap();
        reservation.reserve(execution, &deadline).map(|()| (reservation, deadline))
    }

    #[tokio::test(start_paused = true)]
    async fn a_reservation_waits_for_its_token_and_one_that_is_released_wastes_none() {
        let settings = Settings::new().rate_per_sec(10).burst(1).rate_wait_ms(150);
        let mut execution = Execution::for_test(settings, Features::NONE);
        let (mut first, deadline) = reserve(&mut execution).unwrap();
        assert_eq!(first.take_token(&execution, &deadline), Ok(()));

        let (mut leaving, _) = reserve(&mut execution).unwrap();
        let too_late = Reason::RateLimited { retry_after: 50 * MILLISECOND };
        assert_eq!(reserve(&mut execution).err(), Some(too_late));
        leaving.release(execution.config());

        let ((mut next, deadline), mut timer) =
            (reserve(&mut execution).unwrap(), Timer::default());
        poll_fn(|cx| next.poll_ready(&execution, &deadline, &mut Waiter::Task(&mut timer, cx)))
            .await;
        execution.read_clock();
        assert_eq!(execution.now().since(execution.began()) / MILLISECOND, 100);
        assert_eq!((next.take_token(&execution, &deadline), next.has_waited()), (Ok(()), true));
        assert!(!take_spare_token(&execution));
    }
}
