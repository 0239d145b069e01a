//! How much time an attempt has, and who is to blame when it runs out.

use super::{Call, Stage, Stop};
use crate::base::time::{FOREVER, Nanos, Time};
use crate::error::Reason;
use crate::settings::Features;

/// Who used up the time of an attempt.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Blame {
    Backend,
    /// Our own waits left the body less than half of it.
    Waiting,
}

impl Call<'_> {
    #[inline]
    fn timeout(&self) -> Nanos {
        if self.has(Features::TIMEOUT) {
            self.values().timeouts.of(self.attempt.number)
        } else {
            FOREVER
        }
    }

    #[inline]
    fn total_timeout(&self) -> Nanos {
        if self.has(Features::TOTAL_TIMEOUT) { self.values().total_timeout } else { FOREVER }
    }

    #[inline]
    pub(super) fn total_deadline(&self) -> Time {
        self.began + self.total_timeout()
    }

    /// The attempt's time runs from here.
    #[inline]
    pub(super) fn set_deadline(&mut self) -> Result<(), Stop> {
        self.attempt.began = self.now;
        self.attempt.deadline = (self.now + self.timeout()).min(self.total_deadline());
        if self.now < self.attempt.deadline { Ok(()) } else { Err(Stop::TimedOut) }
    }

    /// The time that the body would have had, with no wait before it.
    #[inline]
    pub(super) fn time_allowed(&self) -> Nanos {
        self.timeout().min(self.total_timeout())
    }

    pub(super) fn blame(&self) -> Blame {
        let body_had = self.attempt.deadline.since(self.attempt.started);
        match self.stage == Stage::Running && is_half_of(self.time_allowed(), body_had) {
            true => Blame::Backend,
            false => Blame::Waiting,
        }
    }

    pub(super) fn timeout_reason(&self) -> Reason {
        let total = self.attempt.deadline == self.total_deadline();
        Reason::Timeout { after: if total { self.total_timeout() } else { self.timeout() } }
    }
}

/// At least half.
fn is_half_of(whole: Nanos, part: Nanos) -> bool {
    part >= whole.div_ceil(2)
}
