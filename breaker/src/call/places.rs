//! An attempt's places in its command's bulkhead and in its pool.

use std::task::{Poll, ready};

use super::earlier::LetGo;
use super::waiter::Waiter;
use super::{Call, Stop};
use crate::base::clock;
use crate::base::lane::Lane;
use crate::base::time::{Nanos, Time};
use crate::context;
use crate::error::Reason;
use crate::limit::{Bulkhead, Place};
use crate::metrics::Counter;
use crate::settings::Features;
use crate::state::{InForce, PoolCounter};

#[derive(Default)]
pub(super) struct Places {
    /// In the command's bulkhead, or during the fallback in that of the fallbacks.
    pub(super) bulkhead: Place,
    pub(super) pool: Place,
    /// The pool has a limit or threads, and so counts this attempt.
    pub(super) in_pool: bool,
    /// The attempt has stood in a queue.
    pub(super) waited: bool,
}

impl Places {
    #[inline(always)]
    pub(super) fn leave(&mut self, in_force: &InForce) {
        in_force.pool.bulkhead.leave(&mut self.pool);
        in_force.limits.bulkhead.leave(&mut self.bulkhead);
    }

    /// The places themselves, for a body that keeps them longer than its caller waits.
    pub(super) fn hand_over(&mut self) -> Self {
        Self {
            bulkhead: std::mem::take(&mut self.bulkhead),
            pool: std::mem::take(&mut self.pool),
            ..*self
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Limit {
    Bulkhead,
    Pool,
}

impl Call<'_> {
    #[inline(always)]
    pub(super) fn enter_bulkhead(
        &mut self,
        earlier: &mut dyn LetGo,
        waiter: &mut Waiter<'_, '_>,
    ) -> Poll<Result<(), Stop>> {
        if self.values().max_concurrent.is_none() || !self.has(Features::CIRCUIT) {
            return Poll::Ready(Ok(()));
        }
        if self.attempt.places.bulkhead == Place::None && self.in_force.limits.bulkhead.try_enter()
        {
            self.attempt.places.bulkhead = Place::Held;
            return Poll::Ready(Ok(()));
        }
        self.wait_for_place(Limit::Bulkhead, earlier, waiter)
    }

    #[inline(always)]
    pub(super) fn enter_pool(
        &mut self,
        earlier: &mut dyn LetGo,
        waiter: &mut Waiter<'_, '_>,
    ) -> Poll<Result<(), Stop>> {
        let (pool, on_thread) = (&self.in_force.pool, self.has(Features::THREAD));
        if on_thread {
            pool.expect_threads();
        }
        self.attempt.places.in_pool |=
            (on_thread || pool.is_limited()) && self.has(Features::CIRCUIT);
        if self.attempt.places.in_pool {
            self.wait_for_place(Limit::Pool, earlier, waiter)
        } else {
            Poll::Ready(Ok(()))
        }
    }

    #[inline(never)]
    fn wait_for_place(
        &mut self,
        limit: Limit,
        earlier: &mut dyn LetGo,
        waiter: &mut Waiter<'_, '_>,
    ) -> Poll<Result<(), Stop>> {
        let time = self.attempt.time.limit.allowed;
        let (in_force, deadline, places) =
            (&**self.in_force, self.attempt.time.deadline(), &mut self.attempt.places);
        let (bulkhead, place): (&Bulkhead, _) = match limit {
            Limit::Bulkhead => (&in_force.limits.bulkhead, &mut places.bulkhead),
            Limit::Pool => (&in_force.pool.bulkhead, &mut places.pool),
        };
        if *place == Place::None {
            // Queueing behind the very place that encloses it, it could wait for good.
            let enclosing_pool = context::around(|frames| {
                frames.iter().rev().map(|frame| frame.pool).find(|pool| *pool != 0)
            });
            *place = match enclosing_pool == Some(bulkhead.id()) {
                true if bulkhead.try_enter() => Place::Held,
                true => Place::None,
                false => bulkhead.enter(deadline),
            };
        }
        if let Place::Waiting(_) = place {
            places.waited = true;
            if deadline == Time::NEVER {
                // Those ahead of it may be waiting for a connection that the earlier result owns.
                earlier.let_go();
            }
            if ready!(waiter.until(deadline, |cx| bulkhead.poll_place(place, cx))).is_none() {
                return Poll::Ready(Err(Stop::TimedOut));
            }
            let now = clock::now();
            let gives_way = |last: Time| {
                in_force.limits.time_needed.should_give_way(
                    deadline.since(now),
                    last.since(now),
                    time,
                )
            };
            if now < deadline
                && deadline != Time::NEVER
                && bulkhead.last_deadline().is_some_and(gives_way)
            {
                bulkhead.leave(place);
            }
        }
        Poll::Ready(match (&*place, limit) {
            (Place::Held, _) => Ok(()),
            (_, Limit::Bulkhead) => Err(Reason::BulkheadFull.into()),
            (_, Limit::Pool) => {
                self.count_in_pool(PoolCounter::Rejected);
                Err(Reason::PoolFull.into())
            }
        })
    }

    #[inline]
    pub(super) fn learn_time_needed(&self, counter: Counter, took: Nanos) {
        let (in_force, places) = (&**self.in_force, &self.attempt.places);
        let queueing = || {
            in_force.limits.bulkhead.has_waiters()
                || places.in_pool && in_force.pool.bulkhead.has_waiters()
        };
        let needed = &in_force.limits.time_needed;
        match counter {
            Counter::Success if places.waited || queueing() => needed.succeeded_in(took),
            Counter::Timeout if places.waited => {
                needed.timed_out_in(took, self.attempt.time.limit.allowed)
            }
            _ => {}
        }
    }

    #[inline]
    pub(super) fn count_start_in_pool(&self) {
        if self.attempt.places.in_pool {
            self.count_in_pool(PoolCounter::Admitted);
        }
    }

    #[inline]
    pub(super) fn count_end_in_pool(&self, duration: Option<Nanos>) {
        #[inline(never)]
        fn count(call: &Call<'_>, duration: Option<Nanos>) {
            call.in_force.pool.meter(call.now).end(Lane::current(), call.now, duration);
        }
        if self.attempt.places.in_pool {
            count(self, duration);
        }
    }

    #[inline(never)]
    fn count_in_pool(&self, counter: PoolCounter) {
        self.in_force.pool.meter(self.now).count(Lane::current(), self.now, counter as usize);
    }
}
