//! The ways in which an attempt can end.

use crate::error::Reason;

/// What a body returned, if it did. If not, its call knows what stopped it.
pub struct AttemptResult<R>(Option<R>);

/// Why an attempt has no result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stop {
    Refused(Reason),
    TimedOut,
    /// By `chaos.error_percent`.
    Injected,
    Panicked,
    /// With its runtime.
    TaskDropped,
}

impl From<Reason> for Stop {
    #[inline]
    fn from(reason: Reason) -> Self {
        Self::Refused(reason)
    }
}

impl<R> From<Option<R>> for AttemptResult<R> {
    #[inline]
    fn from(returned: Option<R>) -> Self {
        Self(returned)
    }
}

impl<R> AttemptResult<R> {
    #[inline]
    pub(crate) fn returned(self) -> Option<R> {
        self.0
    }
}
