//! An attempt's places under its key's limit, in its command's bulkhead and in its pool.

use std::task::{Poll, ready};

use super::earlier::Release;
use super::rate::Reservation;
use super::waiter::Waiter;
use super::{Call, Stop, queue};
use crate::base::clock;
use crate::base::lane::Lane;
use crate::base::time::{Nanos, Time};
use crate::context;
use crate::error::Reason;
use crate::limit::{Arrival, Bulkhead, KeyLimit, KeyPermit, Permit, Wait};
use crate::settings::{Features, MaxConcurrent};
use crate::state::{ActiveConfig, PoolCounter};

#[derive(Default)]
pub(super) struct Places {
    key: Option<KeyPermit>,
    pub(super) turn: Option<Box<Reservation>>,
    /// In the command's bulkhead, or during the fallback in that of the fallbacks.
    pub(super) bulkhead: Permit,
    pub(super) pool: Permit,
    /// The pool has a limit or threads, and so counts this attempt.
    pub(super) in_pool: bool,
    /// The attempt has stood in a queue.
    pub(super) waited: bool,
    /// Under `auto`: the places in use, for each of `Limit::ALL`, when its body started.
    pub(super) concurrency: [u32; 3],
    /// While it queues with a place held, by itself or by an attempt around it.
    wait: Option<Box<Wait>>,
}

impl Places {
    #[inline(always)]
    pub(super) fn leave(&mut self, config: &ActiveConfig) {
        self.wait = None;
        self.key = None;
        self.leave_rate_queue(config);
        config.pool.bulkhead.leave(&mut self.pool);
        config.limits.bulkhead.leave(&mut self.bulkhead);
    }

    #[inline]
    pub(super) fn leave_rate_queue(&mut self, config: &ActiveConfig) {
        if let Some(mut turn) = self.turn.take() {
            config.limits.rate_queue().leave(&mut turn.place);
        }
    }

    /// The ids of the bulkheads in which it holds a place, or 0.
    #[inline]
    pub(super) fn held(&self, config: &ActiveConfig) -> [usize; 2] {
        [(&self.bulkhead, &*config.limits.bulkhead), (&self.pool, &config.pool.bulkhead)]
            .map(|(place, bulkhead)| if *place == Permit::Held { bulkhead.id() } else { 0 })
    }

    fn of<'a>(
        &'a mut self,
        limit: Queued,
        config: &'a ActiveConfig,
    ) -> (&'a Bulkhead, &'a mut Permit) {
        match limit {
            Queued::Bulkhead => (&config.limits.bulkhead, &mut self.bulkhead),
            Queued::Pool => (&config.pool.bulkhead, &mut self.pool),
        }
    }

    /// Takes a place, or joins the queue unless that could be a wait for good.
    fn enter(&mut self, limit: Queued, config: &ActiveConfig, arrival: Arrival) {
        let own = self.held(config);
        let (bulkhead, place) = self.of(limit, config);
        *place = bulkhead.enter(arrival);
        if let Permit::Waiting(_) = place {
            let held = context::around(|frames| {
                frames
                    .iter()
                    .flat_map(|frame| frame.places)
                    .chain(own)
                    .filter(|id| *id != 0)
                    .collect()
            });
            match Wait::begin(held, bulkhead.id()) {
                Ok(wait) => self.wait = wait.map(Box::new),
                Err(_) => bulkhead.leave(place),
            }
        }
    }

    /// The places themselves, for a body that keeps them longer than its caller waits.
    pub(super) fn hand_over(&mut self) -> Self {
        Self {
            bulkhead: std::mem::take(&mut self.bulkhead),
            pool: std::mem::take(&mut self.pool),
            key: self.key.take(),
            wait: None,
            turn: None,
            ..*self
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Limit {
    Key,
    Bulkhead,
    Pool,
}

impl Limit {
    pub(super) const ALL: [Self; 3] = [Self::Key, Self::Bulkhead, Self::Pool];
}

/// Those limits that have a queue.
#[derive(Clone, Copy)]
enum Queued {
    Bulkhead,
    Pool,
}

impl From<Queued> for Limit {
    fn from(limit: Queued) -> Self {
        match limit {
            Queued::Bulkhead => Self::Bulkhead,
            Queued::Pool => Self::Pool,
        }
    }
}

impl Call<'_> {
    /// It comes before any queue, so that one key cannot fill those either.
    #[inline]
    pub(super) fn enter_key_limit(&mut self) -> Result<(), Reason> {
        let Some(limit) = &self.key_limit else { return Ok(()) };
        self.tell_auto_of_no_place(Limit::Key);
        self.attempt.places.key = Some(limit.try_enter().ok_or(Reason::KeyFull)?);
        Ok(())
    }

    #[inline(always)]
    pub(super) fn enter_bulkhead(
        &mut self,
        earlier: &mut dyn Release,
        waiter: &mut Waiter<'_, '_>,
    ) -> Poll<Result<(), Stop>> {
        if self.values().max_concurrent == MaxConcurrent::Off || !self.has(Features::CIRCUIT) {
            return Poll::Ready(Ok(()));
        }
        if self.attempt.places.bulkhead == Permit::None && self.config.limits.bulkhead.try_enter() {
            self.attempt.places.bulkhead = Permit::Held;
            return Poll::Ready(Ok(()));
        }
        self.wait_for_place(Queued::Bulkhead, earlier, waiter)
    }

    #[inline(always)]
    pub(super) fn enter_pool(
        &mut self,
        earlier: &mut dyn Release,
        waiter: &mut Waiter<'_, '_>,
    ) -> Poll<Result<(), Stop>> {
        let (pool, on_thread) = (&self.config.pool, self.has(Features::THREAD));
        if on_thread {
            pool.expect_threads();
        }
        self.attempt.places.in_pool |=
            (on_thread || pool.is_limited()) && self.has(Features::CIRCUIT);
        if self.attempt.places.in_pool {
            self.wait_for_place(Queued::Pool, earlier, waiter)
        } else {
            Poll::Ready(Ok(()))
        }
    }

    #[inline(never)]
    fn wait_for_place(
        &mut self,
        limit: Queued,
        earlier: &mut dyn Release,
        waiter: &mut Waiter<'_, '_>,
    ) -> Poll<Result<(), Stop>> {
        let arrival =
            Arrival { at: self.attempt.began, deadline: self.attempt.time.limit.deadline };
        if *self.attempt.places.of(limit, &self.config).1 == Permit::None {
            self.tell_auto_of_no_place(limit.into());
            self.attempt.places.enter(limit, &self.config, arrival);
        }
        let (is_auto, time) = (self.is_auto(limit.into()), self.attempt.time.limit);
        let (config, deadline, places) =
            (&**self.config, self.attempt.time.deadline(), &mut self.attempt.places);
        if let (bulkhead, place @ Permit::Waiting(_)) = places.of(limit, config) {
            if deadline == Time::NEVER {
                // Those ahead of it may be waiting for a connection that the earlier result owns.
                earlier.release();
            }
            let turn = waiter.until(deadline, |cx| bulkhead.poll_permit(place, cx));
            // At each poll, since an enclosing attempt may time out before this wait ends.
            let now = clock::now();
            queue::note_wait(arrival.at, now);
            let turn = ready!(turn);
            if turn.is_some()
                && !queue::takes_turn(bulkhead, config, is_auto, arrival.at, time, now)
            {
                bulkhead.leave(place);
            }
            (places.waited, places.wait) = (true, None);
            turn.ok_or(Stop::TimedOut)?;
        }
        Poll::Ready(match (places.of(limit, config).1, limit) {
            (Permit::Held, _) => Ok(()),
            (_, Queued::Bulkhead) => Err(Reason::BulkheadFull.into()),
            (_, Queued::Pool) => {
                self.count_in_pool(PoolCounter::Rejected);
                Err(Reason::PoolFull.into())
            }
        })
    }

    /// Takes the places that the current attempt has, for another one. False unless all are free.
    pub(super) fn take_free_places(&self, places: &mut Places) -> bool {
        places.key = self.key_limit.as_ref().and_then(KeyLimit::try_enter);
        if places.key.is_none() && self.key_limit.is_some() {
            return false;
        }
        places.in_pool = self.attempt.places.in_pool;
        let is_limited = [self.values().max_concurrent != MaxConcurrent::Off, places.in_pool];
        [Queued::Bulkhead, Queued::Pool]
            .into_iter()
            .zip(is_limited)
            .filter(|(_, is_limited)| *is_limited)
            .all(|(limit, _)| {
                let (bulkhead, place) = places.of(limit, &self.config);
                *place = if bulkhead.try_enter() { Permit::Held } else { Permit::None };
                *place == Permit::Held
            })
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
            call.config.pool.meter(call.now).end(Lane::current(), call.now, duration);
        }
        if self.attempt.places.in_pool {
            count(self, duration);
        }
    }

    #[inline(never)]
    fn count_in_pool(&self, counter: PoolCounter) {
        let pool = &self.config.pool;
        pool.meter(self.now).count(Lane::current(), self.now, counter as usize);
        pool.most_running.note(pool.bulkhead.running(), self.now);
    }
}
