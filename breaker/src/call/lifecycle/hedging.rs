//! A second attempt beside the one that is running.

use super::{Attempt, Call};
use crate::base::time::Time;
use crate::call::policy::hedge;
use crate::metrics::Counter;

impl Call<'_> {
    /// When the attempt that has just started is due a hedge, and the clock's reading at that start.
    pub(in crate::call) fn plan_hedge(&mut self) -> (Time, Time) {
        let due = if self.is_enabled() {
            self.hedge.plan(&self.execution, self.attempt.number)
        } else {
            Time::NEVER
        };
        (due, self.execution.now())
    }

    /// Makes a hedge the current attempt, if nothing speaks against it. It never waits, and is never
    /// counted as refused.
    pub(in crate::call) fn start_hedge(&mut self, now: Time) -> bool {
        let Self { execution, attempt, hedge, .. } = self;
        execution.set_now(now);
        if !hedge::is_advisable(execution)
            || attempt.permits.auto_sees_overload(execution)
            || attempt.inner.has_unanswered_task()
        {
            return false;
        }
        let Some(mut permits) = attempt.permits.try_acquire_more(execution) else { return false };
        if !hedge::try_afford(execution) {
            permits.release(execution);
            return false;
        }
        let beside = Attempt {
            is_hedge: true,
            takes_turns: attempt.takes_turns,
            hedges_before: hedge.started() + 1,
            deadline: attempt.deadline.for_hedge(now),
            // Both were admitted in one generation of the circuit, and a probe is never hedged.
            circuit: attempt.circuit,
            permits,
            ..Attempt::new(attempt.number, now)
        };
        hedge.start(attempt, beside);
        execution.count(Counter::Hedge);
        let (group, command) = (&*execution.name().group, &*execution.name().name);
        tracing::debug!(target: "breaker", group, command, attempt = attempt.ordinal(), "hedging");
        self.start_body();
        true
    }

    pub(in crate::call) fn running_attempts(&self) -> usize {
        1 + usize::from(self.hedge.has_other())
    }

    /// Makes the other attempt the current one, if there is one. Gives whether that is the hedge.
    pub(in crate::call) fn swap_attempts(&mut self) -> bool {
        self.hedge.swap(&mut self.attempt);
        self.follow_enclosing_deadline();
        self.attempt.is_hedge
    }
}
