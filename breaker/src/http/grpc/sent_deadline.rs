//! The deadline that goes to the peer as `grpc-timeout`, which it enforces for the whole call.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use http::HeaderMap;

use super::status;
use crate::base::clock;
use crate::base::time::{FOREVER, MILLISECOND, Nanos, Time, nanos};
use crate::call::Outcome;
use crate::context;
use crate::handle::Command;
use crate::http::blame;

/// Two timers for one deadline fire this far apart at most.
pub(super) const SKEW: Nanos = 5 * MILLISECOND;

pub(super) struct SentDeadline {
    /// If not, a timeout that nobody has chosen would end a busy stream.
    is_the_attempts: bool,
    at: AtomicU64,
}

impl SentDeadline {
    /// For a call whose caller has `asked` for so much time.
    pub(super) fn new(command: &Command, asked: Option<Nanos>) -> Self {
        let values = &command.state.config().values;
        let total = if values.enforce { values.total_timeout } else { FOREVER };
        let own = clock::now() + asked.unwrap_or(FOREVER).min(total);
        let at = own.min(context::time_limit().inner_deadline);
        Self { is_the_attempts: values.timeouts.is_set && values.enforce, at: at.0.into() }
    }

    /// To be called inside the attempt.
    pub(super) fn send(&self, headers: &mut HeaderMap) {
        let now = clock::now();
        if self.is_the_attempts {
            let left = context::attempt().and_then(|attempt| attempt.time_left());
            self.at.store(left.map_or(Time::NEVER, |left| now + nanos(left)).0, Relaxed);
        }
        if self.at() != Time::NEVER {
            status::set_timeout(headers, Duration::from_nanos(self.at().since(now)));
        }
    }

    fn at(&self) -> Time {
        Time(self.at.load(Relaxed))
    }

    /// Progress gives an attempt more time, but the peer ends the call all the same. With no `code`, it has broken off.
    pub(super) fn explain(&self, code: Option<u8>, outcome: Outcome) -> Outcome {
        let has_passed = clock::now() + SKEW >= self.at();
        match status::may_be_timeout(code) && has_passed {
            true => blame::TIMED_OUT.because("the deadline of its `grpc-timeout` has passed"),
            false => outcome,
        }
    }
}
