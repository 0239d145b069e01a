//! An attempt's way past the rate limit.
//!
//! It takes its token only as its body starts, so one that is refused or leaves wastes none. Under
//! `rate_wait_ms`, those who wait stand in one queue, and only the first watches the bucket.

use std::task::{Poll, ready};

use super::waiter::Waiter;
use super::{Call, queue};
use crate::base::clock;
use crate::base::time::{MILLISECOND, Nanos, Time};
use crate::error::Reason;
use crate::limit::{Arrival, Permit, Rate};
use crate::metrics::Counter;
use crate::settings::{Features, Force};

/// Timers fire on whole milliseconds at best. Up to this much of that is made up for.
const TIMER_SLACK: Nanos = 5 * MILLISECOND;

/// A place in the rate limit's queue, which is kept until the body starts.
pub(super) struct Reservation {
    pub(super) place: Permit,
    /// `None` once the wait is over.
    waits_until: Option<Time>,
}

impl Call<'_> {
    #[inline]
    fn rate(&self) -> Result<Option<Rate>, Reason> {
        match self.held_back_for() {
            0 => Ok(self.config.rate().filter(|_| self.has(Features::CIRCUIT))),
            retry_after => Err(Reason::HeldBack { retry_after }),
        }
    }

    /// What is left of a server's wait that holds back all callers.
    #[inline]
    pub(super) fn held_back_for(&self) -> Nanos {
        let applies = self.has(Features::CIRCUIT) && self.values().force != Force::Closed;
        if applies { self.circuit().held_until().since(self.now) } else { 0 }
    }

    /// Refuses an attempt whose turn would come too late.
    #[inline]
    pub(super) fn pass_rate_limit(&mut self) -> Result<(), Reason> {
        self.rate()?.map_or(Ok(()), |rate| self.ask_for_turn(rate))
    }

    #[inline(never)]
    fn ask_for_turn(&mut self, rate: Rate) -> Result<(), Reason> {
        let (limits, time) = (&self.config.limits, self.attempt.time.limit);
        if self.values().fleet_rate_per_sec.is_some() {
            limits.share.note_demand();
        }
        // A turn that leaves the body too little time is of no use.
        let spare = time.deadline.since(self.now + limits.time_needed.within(time.allowed).max(1));
        let longest = self.values().rate_wait.min(spare);
        let wait = limits.rate.wait(limits.rate_waiters(), self.now, rate);
        if wait > longest {
            return Err(self.over_rate(wait - longest));
        }
        if self.values().rate_wait > 0 {
            let place =
                limits.rate_queue().enter(Arrival { at: self.now, deadline: time.deadline });
            self.attempt.places.turn =
                Some(Box::new(Reservation { place, waits_until: Some(self.now + longest) }));
        }
        if wait > 0 {
            self.count(Counter::RateWait);
        }
        Ok(())
    }

    #[inline]
    pub(super) fn wait_for_turn(&mut self, waiter: &mut Waiter<'_, '_>) -> Poll<()> {
        match self.attempt.places.turn {
            Some(_) => self.poll_turn(waiter),
            None => Poll::Ready(()),
        }
    }

    /// A wait that runs out ends with a try for a token, so a first caller that is not polled stops nobody.
    #[inline(never)]
    fn poll_turn(&mut self, waiter: &mut Waiter<'_, '_>) -> Poll<()> {
        let (limits, attempt) = (&self.config.limits, &mut self.attempt);
        let (Some(turn), Some(rate)) = (&mut attempt.places.turn, self.config.rate()) else {
            return Poll::Ready(());
        };
        let Some(until) = turn.waits_until.map(|until| until.min(attempt.time.deadline())) else {
            return Poll::Ready(());
        };
        let mut now = clock::now();
        if turn.place != Permit::Held || limits.rate.wait(0, now, rate) > 0 || attempt.places.waited
        {
            attempt.places.waited = true;
            // At each poll, since an enclosing attempt may time out before this wait ends.
            queue::note_wait(attempt.began, now);
            ready!(waiter.until(until, |cx| limits.rate_queue().poll_permit(&mut turn.place, cx)));
            now = clock::now();
            while let wait @ 1.. = limits.rate.wait(0, now, rate)
                && now + wait <= until
            {
                ready!(waiter.until(now + wait, |_| Poll::<()>::Pending));
                now = clock::now().max(now + wait);
            }
            queue::note_wait(attempt.began, now);
        }
        turn.waits_until = None;
        Poll::Ready(())
    }

    #[inline]
    pub(super) fn take_token(&mut self) -> Result<(), Reason> {
        let Some(rate) = self.rate()? else { return Ok(()) };
        let waited =
            self.attempt.places.turn.as_ref().map_or(0, |_| self.now.since(self.attempt.began));
        let taken = self.config.limits.rate.take_late(self.now, waited.min(TIMER_SLACK), rate);
        self.attempt.places.leave_rate_queue(&self.config);
        taken.map_err(|wait| self.over_rate(wait))
    }

    fn over_rate(&self, wait: Nanos) -> Reason {
        let longest = |whole| self.config.limits.share.longest_likely_wait(whole);
        Reason::RateLimited {
            retry_after: self
                .values()
                .fleet_rate_per_sec
                .map_or(wait, |whole| wait.min(longest(whole))),
        }
    }

    /// For a hedge, which takes no token from a caller that waits.
    pub(super) fn take_spare_token(&self) -> bool {
        let limits = &self.config.limits;
        let take = |rate| limits.rate_waiters() == 0 && limits.rate.take(self.now, rate).is_ok();
        self.rate().is_ok_and(|rate| rate.is_none_or(take))
    }
}
