//! The stages that only a body in a task of its own has.

use std::sync::Arc;
use std::task::{Context, Poll, ready};

use super::{Call, Stage};
use crate::base::time::Time;
use crate::base::timer::Timer;
use crate::call::result::attempt_result::Stop;
use crate::call::waiter::Waiter;
use crate::context::SharedInnerStats;
use crate::limit::{MOST_TASKS, TaskPermit};
use crate::settings::MaxConcurrent;
use crate::state::CommandState;

/// What a later attempt needs, to take the result of an earlier one's body.
pub(in crate::call) struct Spawned {
    started: Time,
    inner: SharedInnerStats,
}

impl Call<'_> {
    /// `None` if the command has too many tasks.
    pub(in crate::call) fn task_permit(&self) -> Option<TaskPermit> {
        let is_limited_already =
            matches!(self.execution.values().max_concurrent, MaxConcurrent::Fixed(_))
                && self.execution.values().enforce;
        let limit = if is_limited_already || !self.is_enabled() { u32::MAX } else { MOST_TASKS };
        self.execution.config().limits.tasks.get_or_init(Default::default).try_enter(limit)
    }

    pub(in crate::call) fn spawned(&mut self) -> Spawned {
        Spawned { started: self.attempt.started, inner: self.attempt.inner.share() }
    }

    pub(in crate::call) fn command(&self) -> Arc<CommandState> {
        self.execution.shared_command()
    }

    /// A retry waits for the `earlier` body in place of starting one beside it. Ready with `true` once that has ended,
    /// and with `false` if this attempt has timed out too.
    pub(in crate::call) fn poll_earlier_body(
        &mut self,
        earlier: &mut Spawned,
        timer: &mut Timer,
        cx: &mut Context<'_>,
        poll_end: &mut dyn FnMut(&mut Context<'_>) -> Poll<()>,
    ) -> Poll<bool> {
        let Self { execution, stage, attempt, .. } = self;
        let has_ended = poll_end(cx).is_ready();
        if !has_ended {
            if let Stage::Backoff(delay) = stage {
                ready!(delay.poll(execution, &mut Waiter::Task(timer, cx)));
                *stage = Stage::Queued;
                attempt.deadline.start_at(execution, attempt.number, execution.now());
            }
            attempt.deadline.follow_enclosing(execution);
            ready!(timer.poll_until(attempt.deadline.at(), cx, |_| Poll::<()>::Pending));
        }
        execution.read_clock();
        if !has_ended {
            self.stop(Stop::TimedOut);
            return Poll::Ready(false);
        }
        // An attempt whose time has not begun is not used up.
        attempt.number -= u32::from(matches!(stage, Stage::Backoff(_)));
        attempt.started = earlier.started;
        attempt.inner.give_back(earlier.inner.share());
        Poll::Ready(true)
    }
}
