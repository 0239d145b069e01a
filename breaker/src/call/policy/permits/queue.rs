//! An attempt's wait for a permit, which is the same for a key, a command and a pool.

use std::cell::Cell;
use std::task::{Poll, ready};

use super::owned::Body;
use super::unpolled::Unpolled;
use super::{Limit, Permits, auto, count_in_pool, give_way};
use crate::base::clock;
use crate::base::time::{MILLISECOND, Nanos, Time};
use crate::call::execution::Execution;
use crate::call::policy::deadline::Deadline;
use crate::call::policy::reservation::Reservation;
use crate::call::policy::{inner_calls, waiting};
use crate::call::result::attempt_result::Stop;
use crate::call::result::last_outcome::Release;
use crate::call::waiter::Waiter;
use crate::context::{self, InnerWait};
use crate::error::Reason;
use crate::limit::auto::Controller;
use crate::limit::runtime::Spot;
use crate::limit::{Bulkhead, Permit, Resource, Wait, WaitLimits};
use crate::settings::Features;
use crate::state::{AutoWaiter, PoolCounter, Waiting};

/// Other callers' timeouts may be tiny, and a waiter must not spin.
const SHORTEST_LOOK: Nanos = 100 * MILLISECOND;

thread_local! {
    /// If so, the calls that hold an automatic limit's permits may need this very thread to go on.
    pub(super) static RUNS_ASYNC_CALLS: Cell<bool> = const { Cell::new(false) };
}

/// What an attempt waits for, and keeps meanwhile.
pub(super) enum Awaited {
    Runtime(Spot),
    Body {
        /// If it runs on a thread or in a task.
        owned: Option<Body>,
        unpolled: Unpolled,
    },
    Permit {
        _wait: (Wait, InnerWait),
        _counted: (Option<AutoWaiter>, Option<Waiting>),
        /// When it next asks an automatic limit whether that still holds.
        next_look: Time,
    },
}

impl Permits {
    #[inline(never)]
    pub(super) fn poll_queue(
        &mut self,
        limit: Limit,
        execution: &Execution<'_>,
        deadline: &Deadline,
        reservation: &Reservation,
        last: &mut dyn Release,
        waiter: &mut Waiter<'_, '_>,
    ) -> Poll<Result<(), Stop>> {
        let Some((bulkhead, _)) = limit.of(execution) else { return Poll::Ready(Ok(())) };
        if self.permits[limit as usize] == Permit::NONE && !self.try_enter(execution, limit) {
            match waiter {
                Waiter::Thread if RUNS_ASYNC_CALLS.get() && self.may_exceed(execution, limit) => {
                    self.permits[limit as usize] = bulkhead.enter_beyond_limit();
                }
                _ => self.join(limit, bulkhead, execution, deadline, reservation),
            }
        }
        if self.permits[limit as usize].is_waiting() {
            if deadline.at() == Time::NEVER || deadline.is_patient() {
                // Those ahead of it may be waiting for a connection that the last result owns.
                last.release();
            }
            ready!(self.poll_wait(limit, bulkhead, execution, deadline, waiter))?;
        }
        let reason = match limit {
            _ if self.permits[limit as usize] == Permit::HELD => return Poll::Ready(Ok(())),
            Limit::Key => Reason::KeyFull,
            Limit::Bulkhead => Reason::BulkheadFull,
            Limit::Pool => {
                count_in_pool(execution, PoolCounter::Rejected);
                Reason::PoolFull
            }
        };
        Poll::Ready(Err(reason.into()))
    }

    /// Nobody chose an automatic limit, so it must not hold up a call that a running one waits for. Threads stay bounded.
    fn may_exceed(&self, execution: &Execution<'_>, limit: Limit) -> bool {
        self.is_auto(execution, limit) && !(limit == Limit::Pool && execution.has(Features::THREAD))
    }

    /// Joins the queue, unless it is full or that could be a wait for good.
    fn join(
        &mut self,
        limit: Limit,
        bulkhead: &Bulkhead,
        execution: &Execution<'_>,
        deadline: &Deadline,
        reservation: &Reservation,
    ) {
        let (config, is_auto) = (execution.config(), self.is_auto(execution, limit));
        if is_auto {
            // A limit from an earlier overload may go now, and let this call in.
            auto::tell(execution, limit, execution.now(), |controller, _| {
                controller.arrive(auto::allowed(deadline), execution.priority());
                controller.full();
            });
            self.found_full[limit as usize] = true;
            inner_calls::report_auto_limit();
        }
        let own = self.held(execution).into_iter().chain(reservation.held(execution));
        let next_look = self.next_look(execution, limit, execution.now());
        let auto = self.wait_limits(execution, limit, deadline);
        let may_exceed = self.may_exceed(execution, limit);
        let permit = &mut self.permits[limit as usize];
        *permit = bulkhead.enter(give_way::arrival(execution, auto, deadline));
        if !permit.is_waiting() {
            return;
        }
        let counted = (is_auto && limit != Limit::Pool).then(|| {
            let key = execution.key_limit().filter(|_| limit == Limit::Key).cloned();
            AutoWaiter::new(&config.limits, &config.values, key, permit, execution.priority())
        });
        // A command's bulkhead and a pool's keep to their `max_queued` themselves, and let a higher priority in.
        let ahead = if limit == Limit::Key { bulkhead.queued().saturating_sub(1) } else { 0 };
        let patient = deadline.is_patient().then(|| waiting::count(execution, deadline, ahead));
        if matches!(counted, Some(None)) || matches!(patient, Some(None)) {
            bulkhead.leave(permit);
            return;
        }
        match Wait::begin(context::held(own), Resource::required(bulkhead)) {
            Ok(wait) => {
                let awaited = Awaited::Permit {
                    _wait: (wait, context::begin_wait(execution.now())),
                    _counted: (counted.flatten(), patient.flatten()),
                    next_look,
                };
                *self.awaited = Some(Box::new(awaited));
            }
            Err(_) => {
                bulkhead.leave(permit);
                if may_exceed {
                    *permit = bulkhead.enter_beyond_limit();
                }
            }
        }
    }

    /// Ready with `Ok` once it holds the permit, or has been refused it.
    fn poll_wait(
        &mut self,
        limit: Limit,
        bulkhead: &Bulkhead,
        execution: &Execution<'_>,
        deadline: &Deadline,
        waiter: &mut Waiter<'_, '_>,
    ) -> Poll<Result<(), Stop>> {
        let until = deadline.wait_end(execution);
        let (served, now) = loop {
            let next_look = match self.awaited.as_deref() {
                Some(Awaited::Permit { next_look, .. }) => *next_look,
                _ => Time::NEVER,
            };
            let permit = &mut self.permits[limit as usize];
            let served = waiter.until(until.min(next_look), |cx| bulkhead.poll_permit(permit, cx));
            // At each poll, since an enclosing attempt may time out before this wait ends.
            let now = clock::now();
            inner_calls::report_wait(deadline.began(), now);
            let served = ready!(served).is_some();
            if served || until <= next_look {
                break (served, now);
            }
            auto::tell(execution, limit, now, |controller, _| controller.full());
            if until == Time::NEVER
                && limit.of(execution).is_some_and(|it| it.1.threads_are_stuck())
            {
                bulkhead.refuse(self.permits[limit as usize].ticket());
            }
            bulkhead.serve_waiters();
            let later = self.next_look(execution, limit, now);
            if let Some(Awaited::Permit { next_look, .. }) = self.awaited.as_deref_mut() {
                *next_look = later;
            }
        };
        self.has_waited = true;
        self.awaited.clear();
        if !served && !deadline.is_patient() {
            return Poll::Ready(Err(Stop::TimedOut));
        } else if !served {
            self.leave(execution, limit);
        }
        if self.permits[limit as usize] == Permit::NONE {
            return Poll::Ready(Ok(()));
        }
        let auto = self.wait_limits(execution, limit, deadline);
        if give_way::keeps_permit(bulkhead, execution, auto, deadline, now) {
            bulkhead.refuse_overtaken(execution.priority(), now);
        } else {
            self.leave(execution, limit);
        }
        Poll::Ready(Ok(()))
    }

    /// A wait for a pool's last thread is one at a fixed limit. So is one under `wait_ms`, which never shrinks, and so has to
    /// leave its body more time. Any other ends when its automatic limit goes.
    fn wait_limits(
        &self,
        execution: &Execution<'_>,
        limit: Limit,
        deadline: &Deadline,
    ) -> Option<WaitLimits> {
        if deadline.is_patient() {
            return None;
        }
        let limits =
            self.ask_auto(execution, limit, |it| it.wait_limits(auto::allowed(deadline)))?;
        limits.or_else(|| limit.of(execution)?.0.limit().is_none().then(WaitLimits::default))
    }

    fn next_look(&self, execution: &Execution<'_>, limit: Limit, now: Time) -> Time {
        let time = self.ask_auto(execution, limit, Controller::time_until_look);
        time.map_or(Time::NEVER, |time| now + time.max(SHORTEST_LOOK))
    }
}
