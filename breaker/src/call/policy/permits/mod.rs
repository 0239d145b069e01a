//! An attempt's permits: of its key's limit, its command's bulkhead and its pool.

mod auto;
mod queue;

use std::mem;
use std::sync::Arc;
use std::task::{Poll, ready};

use super::deadline::Deadline;
use super::inner_calls;
use super::reservation::Reservation;
use crate::base::clock;
use crate::base::cold::Cold;
use crate::base::lane::Lane;
use crate::base::time::Time;
use crate::call::execution::Execution;
use crate::call::result::attempt_result::Stop;
use crate::call::result::last_outcome::Release;
use crate::call::waiter::Waiter;
use crate::context;
use crate::error::Reason;
use crate::limit::{Arrival, Bulkhead, KeyLimit, KeyPermit, Permit, Resource, Wait};
use crate::settings::{Features, MaxConcurrent};
use crate::state::{ActiveConfig, PoolCounter};

pub(crate) use self::auto::AttemptEnd;

/// They must be given back by `release`, or handed over.
#[derive(Default)]
pub(crate) struct Permits {
    key: Cold<KeyPermit>,
    bulkhead: Permit,
    pool: Permit,
    /// The pool has a limit or threads, and so counts this attempt.
    in_pool: bool,
    has_waited: bool,
    /// Under `auto`: the permits in use, for each of `Limit::ALL`, when the body started.
    concurrency: [u32; 3],
    /// The attempts that the limits rejected since the body before this one started.
    rejections: u32,
    /// While it queues.
    wait: Cold<Box<Wait>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Limit {
    Key,
    Bulkhead,
    Pool,
}

impl Limit {
    const ALL: [Self; 3] = [Self::Key, Self::Bulkhead, Self::Pool];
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

/// The permits of a body that keeps them until it really ends, whatever its caller does.
pub(crate) struct OwnedPermits(Permits, Arc<ActiveConfig>);

impl Drop for OwnedPermits {
    fn drop(&mut self) {
        self.0.release(&self.1);
    }
}

impl Permits {
    /// It comes before any queue, so that one key cannot fill those either.
    #[inline]
    pub(crate) fn acquire_key(&mut self, execution: &Execution<'_>) -> Result<(), Reason> {
        let Some(limit) = execution.key_limit() else { return Ok(()) };
        self.tell_auto_of_no_permit(execution, Limit::Key);
        *self.key = Some(limit.try_enter().ok_or(Reason::KeyFull)?);
        Ok(())
    }

    /// Ready with `Ok` once it has the bulkhead's permit and then the pool's.
    #[inline(always)]
    pub(crate) fn poll_acquire(
        &mut self,
        execution: &Execution<'_>,
        deadline: &Deadline,
        reservation: &Reservation,
        last: &mut dyn Release,
        waiter: &mut Waiter<'_, '_>,
    ) -> Poll<Result<(), Stop>> {
        let config = execution.config();
        if !execution.has(Features::CIRCUIT) {
            return Poll::Ready(Ok(()));
        }
        if config.values.max_concurrent != MaxConcurrent::Off {
            if self.bulkhead == Permit::NONE && config.limits.bulkhead.try_enter() {
                self.bulkhead = Permit::HELD;
            } else {
                ready!(self.poll_queue(
                    Queued::Bulkhead,
                    execution,
                    deadline,
                    reservation,
                    last,
                    waiter
                ))?;
            }
        }
        let on_thread = execution.has(Features::THREAD);
        if !(on_thread || self.in_pool || config.pool.is_limited()) {
            return Poll::Ready(Ok(()));
        }
        if on_thread {
            config.pool.expect_threads();
        }
        self.in_pool = true;
        self.poll_queue(Queued::Pool, execution, deadline, reservation, last, waiter)
    }

    #[inline(never)]
    fn poll_queue(
        &mut self,
        limit: Queued,
        execution: &Execution<'_>,
        deadline: &Deadline,
        reservation: &Reservation,
        last: &mut dyn Release,
        waiter: &mut Waiter<'_, '_>,
    ) -> Poll<Result<(), Stop>> {
        let (config, time) = (&**execution.config(), deadline.limit());
        let arrival = Arrival { at: deadline.began(), deadline: time.deadline };
        if *self.of(limit, config).1 == Permit::NONE {
            self.tell_auto_of_no_permit(execution, limit.into());
            self.enter(limit, execution, reservation, arrival);
        }
        let is_auto = self.is_auto(execution, limit.into());
        if let (bulkhead, permit) = self.of(limit, config)
            && permit.is_waiting()
        {
            if deadline.at() == Time::NEVER {
                // Those ahead of it may be waiting for a connection that the last result owns.
                last.release();
            }
            let served = waiter.until(deadline.at(), |cx| bulkhead.poll_permit(permit, cx));
            // At each poll, since an enclosing attempt may time out before this wait ends.
            let now = clock::now();
            inner_calls::report_wait(arrival.at, now);
            let served = ready!(served);
            if served.is_some()
                && !queue::keeps_permit(bulkhead, config, is_auto, arrival.at, time, now)
            {
                bulkhead.leave(permit);
            }
            self.has_waited = true;
            self.wait.clear();
            served.ok_or(Stop::TimedOut)?;
        }
        Poll::Ready(match (self.of(limit, config).1, limit) {
            (&mut Permit::HELD, _) => Ok(()),
            (_, Queued::Bulkhead) => Err(Reason::BulkheadFull.into()),
            (_, Queued::Pool) => {
                count_in_pool(execution, PoolCounter::Rejected);
                Err(Reason::PoolFull.into())
            }
        })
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

    /// Takes a permit, or joins the queue unless that could be a wait for good.
    fn enter(
        &mut self,
        limit: Queued,
        execution: &Execution<'_>,
        reservation: &Reservation,
        arrival: Arrival,
    ) {
        let own = self.held(execution).into_iter().chain([reservation.held(execution.config())]);
        let (bulkhead, permit) = self.of(limit, execution.config());
        *permit = bulkhead.enter(arrival);
        if permit.is_waiting() {
            match Wait::begin(context::held(own), Resource::required(bulkhead)) {
                Ok(wait) => *self.wait = Some(Box::new(wait)),
                Err(_) => bulkhead.leave(permit),
            }
        }
    }

    /// Permits of the same limits for another attempt, if all are free.
    pub(crate) fn try_acquire_more(&self, execution: &Execution<'_>) -> Option<Self> {
        let (config, key_limit) = (execution.config(), execution.key_limit());
        let key = key_limit.and_then(KeyLimit::try_enter);
        let has_key = key.is_some() == key_limit.is_some();
        let mut more = Self { key: key.into(), in_pool: self.in_pool, ..Self::default() };
        let mut take = |limit| {
            let (bulkhead, permit) = more.of(limit, config);
            bulkhead.try_enter().then(|| *permit = Permit::HELD).is_some()
        };
        if has_key
            && (config.values.max_concurrent == MaxConcurrent::Off || take(Queued::Bulkhead))
            && (!self.in_pool || take(Queued::Pool))
        {
            return Some(more);
        }
        more.release(config);
        None
    }

    #[inline]
    pub(crate) fn has_waited(&self) -> bool {
        self.has_waited
    }

    #[inline]
    pub(crate) fn rejections(&self) -> u32 {
        self.rejections
    }

    /// What other calls may be waiting for while the body runs: its permits, and its call's entry of the cache.
    #[inline]
    pub(crate) fn held(&self, execution: &Execution<'_>) -> [Option<Resource>; 3] {
        let config = execution.config();
        let held = |permit: &Permit, of: &Bulkhead| {
            (*permit == Permit::HELD).then(|| Resource::required(of))
        };
        [
            held(&self.bulkhead, &config.limits.bulkhead),
            held(&self.pool, &config.pool.bulkhead),
            execution.cache_entry(),
        ]
    }

    #[inline(always)]
    pub(crate) fn body_starts(&mut self, execution: &Execution<'_>) {
        self.rejections = execution.config().limits.take_rejections();
        if self.has_auto(execution) {
            self.note_concurrency(execution);
        }
        if self.in_pool {
            count_in_pool(execution, PoolCounter::Admitted);
        }
    }

    /// Lets the limits learn from the body's end.
    #[inline(always)]
    pub(crate) fn body_ends<'a>(
        &self,
        execution: &Execution<'_>,
        end: impl Fn() -> AttemptEnd<'a>,
    ) {
        let limits = &execution.config().limits;
        if self.in_pool
            || end().has_waited
            || !end().inner.is_silent()
            || limits.bulkhead.has_waiters()
        {
            self.teach_pool_and_queues(execution, end());
        }
        if self.has_auto(execution) {
            self.tell_auto_of_end(execution, end());
        }
    }

    #[inline(never)]
    fn teach_pool_and_queues(&self, execution: &Execution<'_>, end: AttemptEnd<'_>) {
        let (config, now) = (execution.config(), execution.now());
        if self.in_pool {
            config.pool.meter(now).end(Lane::current(), now, end.duration());
        }
        let has_waiters = config.limits.bulkhead.has_waiters()
            || self.in_pool && config.pool.bulkhead.has_waiters();
        queue::learn(execution, end, has_waiters);
    }

    #[inline(always)]
    pub(crate) fn release(&mut self, config: &ActiveConfig) {
        self.wait.clear();
        self.key.clear();
        if self.in_pool {
            config.pool.bulkhead.leave(&mut self.pool);
        }
        config.limits.bulkhead.leave(&mut self.bulkhead);
    }

    pub(crate) fn hand_over(&mut self, execution: &Execution<'_>) -> OwnedPermits {
        let permits = Self {
            key: mem::take(&mut self.key),
            bulkhead: mem::take(&mut self.bulkhead),
            pool: mem::take(&mut self.pool),
            in_pool: self.in_pool,
            ..Self::default()
        };
        OwnedPermits(permits, Arc::clone(execution.config()))
    }
}

#[inline(never)]
fn count_in_pool(execution: &Execution<'_>, counter: PoolCounter) {
    let (pool, now) = (&execution.config().pool, execution.now());
    pool.meter(now).count(Lane::current(), now, counter as usize);
    pool.most_running.note(pool.bulkhead.running(), now);
}

#[cfg(test)]
mod tests;
