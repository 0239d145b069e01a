//! What bounds the waits for a response's body.

use std::task::{Context, Poll, ready};

use crate::base::clock;
use crate::base::name::Name;
use crate::base::time::{Nanos, Time};
use crate::base::timer::Timer;
use crate::call::StreamingAttempt;
use crate::error::{Error, Reason, Timeout};
use crate::handle::Command;

pub(super) enum Reading {
    /// The attempt goes on, and its end is still to be counted.
    Attempt(StreamingAttempt),
    /// The status has ended the attempt, as a 503 does. Its body can still stall.
    Timed(WaitLimit),
    Unlimited,
}

impl Reading {
    /// For a call that `began` then, and may have a `timeout` of its own.
    pub(super) fn after_attempt(command: &Command, timeout: Option<Nanos>, began: Time) -> Self {
        let values = &command.state.config().values;
        if !values.rules_hold() {
            return Self::Unlimited;
        }
        Self::Timed(WaitLimit {
            command: command.state.name.clone(),
            timeout: Timeout {
                after: timeout.unwrap_or(values.timeouts.of(1)),
                inherited: false,
                is_default: !values.timeouts.is_set && timeout.is_none(),
                charged: true,
            },
            total: (began + values.total_timeout, values.total_timeout),
            deadline: None,
            timer: Timer::default(),
        })
    }
}

pub(super) struct WaitLimit {
    command: Name,
    timeout: Timeout,
    /// When the total timeout ends, and its length.
    total: (Time, Nanos),
    /// Of the wait that is under way.
    deadline: Option<Time>,
    timer: Timer,
}

impl WaitLimit {
    pub(super) fn poll<R>(
        &mut self,
        cx: &mut Context<'_>,
        next: impl FnOnce(&mut Context<'_>) -> Poll<R>,
    ) -> Poll<Result<R, Error>> {
        let deadline = *self.deadline.get_or_insert_with(|| clock::now() + self.timeout.after);
        let (ends, total) = self.total;
        let next = ready!(self.timer.poll_until(deadline.min(ends), cx, next));
        self.deadline = None;
        let timeout = match ends < deadline {
            true => Timeout { after: total, is_default: false, ..self.timeout },
            false => self.timeout,
        };
        Poll::Ready(
            next.ok_or_else(|| {
                Error::new(&self.command, Reason::Timeout(timeout)).after_attempts(1)
            }),
        )
    }
}
