//! An attempt's permits: of its key's limit, its command's bulkhead and its pool.

mod auto;
mod give_way;
mod owned;
mod queue;
mod runtime;
mod unpolled;

use std::sync::Arc;
use std::task::{Poll, ready};

use super::deadline::Deadline;
use super::reservation::Reservation;
use crate::base::cold::Cold;
use crate::base::lane::Lane;
use crate::call::execution::Execution;
use crate::call::result::attempt_result::Stop;
use crate::call::result::last_outcome::Release;
use crate::call::waiter::Waiter;
use crate::error::Reason;
use crate::limit::auto::AutoLimit;
use crate::limit::{Bulkhead, KeyLimit, Permit, Resource};
use crate::settings::{Features, MaxConcurrent};
use crate::state::{ActiveConfig, PoolCounter};

pub(crate) use self::auto::AttemptEnd;
use self::queue::Awaited;

/// They must be given back by `release`, or handed over.
#[derive(Default)]
pub(crate) struct Permits {
    /// For each of `Limit::ALL`, as are the next two.
    permits: [Permit; 3],
    /// Whether it found none of an automatic limit's permits free.
    found_full: [bool; 3],
    /// The generation of the `auto` controller that counts the body as running, or 0.
    counted_by: [u32; 3],
    /// The pool has a limit or threads, and so counts this attempt.
    in_pool: bool,
    has_waited: bool,
    has_passed_runtime: bool,
    is_hedge: bool,
    has_ignored_result: bool,
    /// The attempts that the limits rejected since the body before this one started.
    rejections: u32,
    awaited: Cold<Box<Awaited>>,
}

/// In the order in which their permits are taken, so that one key cannot fill the other queues.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Limit {
    Key,
    Bulkhead,
    Pool,
}

impl Limit {
    const ALL: [Self; 3] = [Self::Key, Self::Bulkhead, Self::Pool];

    #[inline(always)]
    fn of<'e>(self, execution: &'e Execution<'_>) -> Option<(&'e Bulkhead, &'e AutoLimit)> {
        self.within(execution.config(), execution.key_limit())
    }

    #[inline(always)]
    fn within<'e>(
        self,
        config: &'e ActiveConfig,
        key: Option<&'e Arc<KeyLimit>>,
    ) -> Option<(&'e Bulkhead, &'e AutoLimit)> {
        match self {
            Self::Key => key.map(|key| (&key.bulkhead, &key.auto)),
            Self::Bulkhead => Some((&config.limits.bulkhead, &config.limits.auto)),
            Self::Pool => Some((&config.pool.bulkhead, &config.pool.auto)),
        }
    }
}

impl Permits {
    /// Without `wait_ms`, a key's fixed limit has no queue, and comes before every other.
    #[inline]
    pub(crate) fn acquire_key(
        &mut self,
        execution: &Execution<'_>,
        deadline: &Deadline,
    ) -> Result<(), Reason> {
        let is_fixed = execution.key_limit().is_some() && !self.is_auto(execution, Limit::Key);
        if is_fixed && !deadline.is_patient() && !self.try_enter(execution, Limit::Key) {
            Err(Reason::KeyFull)
        } else {
            Ok(())
        }
    }

    /// For an attempt that is to wait for tokens. With the first turn at those, it must not wait for what only its key lacks.
    pub(crate) fn poll_key(
        &mut self,
        execution: &Execution<'_>,
        deadline: &Deadline,
        last: &mut dyn Release,
        waiter: &mut Waiter<'_, '_>,
    ) -> Poll<Result<(), Stop>> {
        match execution.has(Features::SERVES) {
            true => Poll::Ready(Ok(())),
            false => self.poll_queue(
                Limit::Key,
                execution,
                deadline,
                &Reservation::default(),
                last,
                waiter,
            ),
        }
    }

    /// For an attempt that goes back to wait for something else.
    pub(crate) fn start_over(&mut self, execution: &Execution<'_>) {
        self.tell_runtime_of_refusal(execution);
        self.release(execution);
        *self = Self { has_waited: self.has_waited, ..Self::default() };
    }

    /// For one that goes back to wait for tokens. It still has its turn, so as in `poll_key` it needs its key's permit.
    pub(crate) fn start_over_after_key(&mut self, execution: &Execution<'_>) {
        if execution.has(Features::SERVES) {
            return self.start_over(execution);
        }
        self.leave(execution, Limit::Pool);
        self.leave(execution, Limit::Bulkhead);
        self.in_pool = false;
    }

    /// Ready with `Ok` once it has all of its permits.
    #[inline(always)]
    pub(crate) fn poll_acquire(
        &mut self,
        execution: &Execution<'_>,
        deadline: &Deadline,
        reservation: &Reservation,
        last: &mut dyn Release,
        waiter: &mut Waiter<'_, '_>,
    ) -> Poll<Result<(), Stop>> {
        let (config, on_thread) = (execution.config(), execution.has(Features::THREAD));
        if !execution.has(Features::CIRCUIT) {
            return Poll::Ready(Ok(()));
        }
        if execution.has(Features::SERVES) {
            ready!(self.poll_runtime(execution, deadline, waiter))?;
        }
        let needs_bulkhead = if execution.key_limit().is_some() {
            ready!(self.poll_queue(Limit::Key, execution, deadline, reservation, last, waiter))?;
            has_bulkhead(execution) || self.has_waited && has_left_auto(execution)
        } else {
            has_bulkhead(execution)
        };
        if needs_bulkhead && !self.try_enter(execution, Limit::Bulkhead) {
            ready!(self.poll_queue(
                Limit::Bulkhead,
                execution,
                deadline,
                reservation,
                last,
                waiter
            ))?;
        }
        if !(on_thread || self.in_pool || config.pool.is_limited()) {
            return Poll::Ready(Ok(()));
        }
        // Its command's queue has let all waiters go at once. They pass the pool, as watched calls do.
        let has_thread = || !on_thread || config.pool.has_thread_for_watched();
        if !self.in_pool && config.limits.is_watched() && has_thread() {
            return Poll::Ready(Ok(()));
        }
        if on_thread {
            config.pool.expect_threads();
        }
        self.in_pool = true;
        self.poll_queue(Limit::Pool, execution, deadline, reservation, last, waiter)
    }

    /// Takes a permit if it has not asked for one yet, and one is free.
    #[inline(always)]
    fn try_enter(&mut self, execution: &Execution<'_>, limit: Limit) -> bool {
        let permit = &mut self.permits[limit as usize];
        let entered = *permit == Permit::NONE
            && limit.of(execution).is_some_and(|(bulkhead, _)| bulkhead.try_enter());
        if entered {
            *permit = Permit::HELD;
        }
        entered
    }

    #[inline(always)]
    fn leave(&mut self, execution: &Execution<'_>, limit: Limit) {
        if self.permits[limit as usize] != Permit::NONE
            && let Some((bulkhead, _)) = limit.of(execution)
        {
            bulkhead.leave(&mut self.permits[limit as usize]);
        }
    }

    /// Permits of the same limits for another attempt, if all are free.
    pub(crate) fn try_acquire_more(&self, execution: &Execution<'_>) -> Option<Self> {
        let mut more = Self { in_pool: self.in_pool, is_hedge: true, ..Self::default() };
        let needed = [execution.key_limit().is_some(), has_bulkhead(execution), self.in_pool];
        let mut limits = Limit::ALL.into_iter().filter(|limit| needed[*limit as usize]);
        if limits.all(|limit| more.try_enter(execution, limit)) {
            return Some(more);
        }
        more.release(execution);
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
    pub(crate) fn held(&self, execution: &Execution<'_>) -> [Option<Resource>; 4] {
        let held = |limit: Limit| match self.permits[limit as usize] {
            Permit::HELD => limit.of(execution).map(|(bulkhead, _)| Resource::required(bulkhead)),
            _ => None,
        };
        [held(Limit::Key), held(Limit::Bulkhead), held(Limit::Pool), execution.cache_entry()]
    }

    #[inline(always)]
    pub(crate) fn body_starts(
        &mut self,
        execution: &Execution<'_>,
        deadline: &Deadline,
        is_probe: bool,
    ) {
        self.rejections = execution.config().limits.take_rejections();
        if self.has_auto(execution) {
            self.tell_auto_of_start(execution, deadline, is_probe);
        }
        if self.in_pool {
            count_in_pool(execution, PoolCounter::Admitted);
        }
    }

    /// Lets the limits learn from the body's end.
    #[inline(always)]
    pub(crate) fn body_ends(&mut self, execution: &Execution<'_>, end: AttemptEnd<'_>) {
        let limits = &execution.config().limits;
        if self.in_pool || end.has_waited || !end.inner.is_silent() || limits.bulkhead.has_waiters()
        {
            self.teach_pool_and_queues(execution, end);
        }
        if self.counted_by != [0; 3] {
            self.tell_auto_of_end(execution, end);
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
        give_way::learn(execution, end, has_waiters);
    }

    #[inline(always)]
    pub(crate) fn release(&mut self, execution: &Execution<'_>) {
        self.awaited.clear();
        self.leave(execution, Limit::Pool);
        self.leave(execution, Limit::Bulkhead);
        self.leave(execution, Limit::Key);
    }
}

#[inline(always)]
fn has_bulkhead(execution: &Execution<'_>) -> bool {
    execution.values().max_concurrent != MaxConcurrent::Off && !execution.key_is_alone()
}

/// Whether a key's own `auto` has ended while the call waited there. The command may now have a number.
#[cold]
fn has_left_auto(execution: &Execution<'_>) -> bool {
    execution.key_is_alone() && execution.config().limits.auto.ask(|_| ()).is_none()
}

#[inline(never)]
fn count_in_pool(execution: &Execution<'_>, counter: PoolCounter) {
    let (pool, now) = (&execution.config().pool, execution.now());
    pool.meter(now).count(Lane::current(), now, counter as usize);
    pool.most_running.note(pool.bulkhead.running(), now);
}

#[cfg(test)]
mod tests;
