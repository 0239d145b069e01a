//! A served request's wait for the runtime, which comes before any permit.

use std::task::{Poll, ready};

use super::queue::Awaited;
use super::{Permits, auto, give_way};
use crate::base::clock;
use crate::base::time::Time;
use crate::call::execution::Execution;
use crate::call::policy::deadline::Deadline;
use crate::call::policy::inner_calls;
use crate::call::waiter::Waiter;
use crate::error::Reason;
use crate::limit::Permit;
use crate::settings::MaxConcurrent;

impl Permits {
    #[inline(never)]
    pub(super) fn poll_runtime(
        &mut self,
        execution: &Execution<'_>,
        deadline: &Deadline,
        waiter: &mut Waiter<'_, '_>,
    ) -> Poll<Result<(), Reason>> {
        if self.has_passed_runtime || execution.values().max_concurrent != MaxConcurrent::Auto {
            return Poll::Ready(Ok(()));
        }
        let queue = execution.config().limits.runtime_queue();
        if self.awaited.is_none() {
            if queue.arrive(execution.now(), auto::allowed(deadline)) {
                queue.start(execution.now());
                self.has_passed_runtime = true;
                return Poll::Ready(Ok(()));
            }
            let spot = queue.join(
                give_way::arrival(execution, Some(queue.wait_limits()), deadline),
                execution.now(),
            );
            *self.awaited = spot.map(|spot| Box::new(Awaited::Runtime(spot)));
        }
        if let Some(Awaited::Runtime(spot)) = self.awaited.as_deref_mut() {
            ready!(
                waiter.until(deadline.at(), |cx| queue.waiters().poll_permit(&mut spot.permit, cx))
            );
        }
        let now = clock::now();
        inner_calls::report_wait(deadline.began(), now);
        self.has_waited = true;
        let is_in_time = || {
            let limits = Some(queue.wait_limits());
            now < deadline.at()
                && give_way::keeps_permit(queue.waiters(), execution, limits, deadline, now)
        };
        match self.awaited.take().map(|awaited| *awaited) {
            Some(Awaited::Runtime(spot)) if spot.permit == Permit::HELD && is_in_time() => {
                spot.start(now);
                self.has_passed_runtime = true;
                queue.waiters().refuse_overtaken(execution.priority(), now);
                Poll::Ready(Ok(()))
            }
            _ => Poll::Ready(Err(shed(execution, now))),
        }
    }

    /// Or else a flood that a route's limit refuses would count as work, and be refused together with all other routes.
    pub(crate) fn tell_runtime_of_refusal(&self, execution: &Execution<'_>) {
        if self.has_passed_runtime {
            execution.config().limits.runtime_queue().end(0, 0, execution.now());
        }
    }
}

#[cold]
fn shed(execution: &Execution<'_>, now: Time) -> Reason {
    if execution.config().may_log_runtime_behind(now) {
        let (group, command) = (&*execution.name().group, &*execution.name().name);
        tracing::warn!(target: "breaker", group, command, "the runtime has fallen behind; refusing requests");
    }
    Reason::RuntimeBehind
}
