//! The ways in which an attempt can end.

use std::any::Any;

use super::chaos;
use crate::error::Reason;

/// How an attempt ended.
pub struct AttemptResult<R>(pub(super) Ending<R>);

pub(super) enum Ending<R> {
    Returned(R),
    Stopped(Stop),
    Panicked(Box<dyn Any + Send>),
}

#[derive(Clone, Copy)]
pub(super) enum Stop {
    Refused(Reason),
    TimedOut,
    Injected(chaos::Injected),
}

impl From<Reason> for Stop {
    #[inline]
    fn from(reason: Reason) -> Self {
        Self::Refused(reason)
    }
}

impl<R> AttemptResult<R> {
    #[inline]
    pub(super) fn from_caught(caught: std::thread::Result<R>) -> Self {
        Self(caught.map_or_else(Ending::Panicked, Ending::Returned))
    }

    #[inline]
    pub(super) fn stopped(stop: Stop) -> Self {
        Self(Ending::Stopped(stop))
    }

    #[inline]
    pub(crate) fn map<S>(self, convert: impl FnOnce(R) -> S) -> AttemptResult<S> {
        self.returned()
            .map_or_else(|ended| ended, |returned| AttemptResult::by_returning(convert(returned)))
    }

    /// What the body returned, or else the same end with another type.
    #[inline]
    pub(crate) fn returned<S>(self) -> Result<R, AttemptResult<S>> {
        match self.0 {
            Ending::Returned(returned) => Ok(returned),
            Ending::Stopped(stop) => Err(AttemptResult::stopped(stop)),
            Ending::Panicked(payload) => Err(AttemptResult(Ending::Panicked(payload))),
        }
    }

    #[inline]
    pub(crate) fn by_returning(returned: R) -> Self {
        Self(Ending::Returned(returned))
    }
}

impl<R> AttemptResult<Option<R>> {
    /// For a body that was to be sent to a thread.
    pub fn or_no_thread(self) -> AttemptResult<R> {
        match self.returned() {
            Ok(Some(returned)) => AttemptResult::by_returning(returned),
            Ok(None) => AttemptResult::stopped(Reason::PoolFull.into()),
            Err(ended) => ended,
        }
    }
}
