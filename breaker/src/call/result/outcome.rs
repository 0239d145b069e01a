//! What a result means for the circuit and for retries.

use std::time::Duration;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Health {
    Healthy,
    Ignored,
    Failed,
    /// The call has failed, but not by the backend's fault.
    Excused,
    /// The backend is alive, and has refused this caller. That may be all that it does.
    Throttled,
    /// A timeout that is not ours has ended it, which may have been too short.
    TimedOut,
    /// The backend has run out of its own time. That is its fault, unless it was waiting for the request.
    GaveUp,
}

impl Health {
    const fn is_failure(self) -> bool {
        !matches!(self, Self::Healthy | Self::Ignored)
    }
}

/// What an attempt's result means. The function that `classify` names returns it.
///
/// ```
/// use std::time::Duration;
///
/// use breaker::{Outcome, circuit_breaker};
///
/// struct Reply {
///     status: u16,
///     retry_after: Option<Duration>,
/// }
///
/// fn by_status(result: &std::io::Result<Reply>) -> Outcome {
///     match result {
///         Ok(Reply { status: 429, retry_after }) => {
///             Outcome::excused().retry_after(*retry_after).hold_back_all_callers()
///         }
///         Ok(Reply { status: 501, .. }) => Outcome::failed().retry(false),
///         Ok(Reply { status: 500.., retry_after }) => Outcome::failed().retry_after(*retry_after),
///         Ok(_) => Outcome::healthy(),
///         Err(_) => Outcome::failed(),
///     }
/// }
///
/// #[circuit_breaker(classify = by_status, retry(delay_ms = 50))]
/// async fn search(words: &str) -> std::io::Result<Reply> {
///     Ok(Reply { status: 200, retry_after: None })
/// }
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct Outcome {
    pub(crate) health: Health,
    pub(crate) retry: bool,
    pub(crate) retry_after: Option<Duration>,
    pub(crate) holds_back: bool,
    pub(crate) because: Option<&'static str>,
    pub(crate) cost: Option<u32>,
}

impl Outcome {
    /// The backend works: the circuit counts a success, and the caller gets the result as it is.
    pub const fn healthy() -> Self {
        Self {
            health: Health::Healthy,
            retry: false,
            retry_after: None,
            holds_back: false,
            because: None,
            cost: None,
        }
    }

    /// The result says nothing of the backend: it is not counted, and the caller gets it as it is.
    pub const fn ignored() -> Self {
        Self::healthy().with_health(Health::Ignored)
    }

    /// The circuit counts a failure. The attempt may be retried, and then the fallback runs.
    pub const fn failed() -> Self {
        Self::healthy().with_health(Health::Failed)
    }

    /// The call has failed, but not by the backend's fault, so the circuit does not count it.
    ///
    /// For retries, the stale value, the fallback and the metrics it is a failure like any other.
    pub const fn excused() -> Self {
        Self::healthy().with_health(Health::Excused)
    }

    /// Says what is wrong with an `Ok` value that counts as a failure, for the log and the dashboard.
    pub const fn because(self, reason: &'static str) -> Self {
        Self { because: Some(reason), ..self }
    }

    /// Whether the command's `retry` may make another attempt. Unless told, only a failure is retried.
    pub const fn retry(self, allowed: bool) -> Self {
        Self { retry: allowed, ..self }
    }

    /// The server's wait, which a retry takes in place of its backoff. `None` or zero is no wait.
    ///
    /// A wait above `max_delay_ms` ends the retries.
    pub fn retry_after(self, wait: impl Into<Option<Duration>>) -> Self {
        Self { retry_after: wait.into(), ..self }
    }

    /// The server's wait holds for every call of the command, or of its `key`, for up to five minutes.
    ///
    /// Until it is over, calls are refused as [`RateLimited`](crate::ErrorKind::RateLimited), unless they may wait that long.
    /// [`Command::reset`](crate::Command::reset) ends it. A lone `#[retry]` refuses no calls.
    pub const fn hold_back_all_callers(self) -> Self {
        Self { holds_back: true, ..self }
    }

    /// What the attempt has really cost, in tokens of its rate. It takes any integer.
    ///
    /// The difference to the call's `cost` goes back into the bucket, or is taken from it and may leave a debt.
    pub fn cost(self, tokens: impl TryInto<u64>) -> Self {
        Self { cost: Some(to_tokens(tokens)), ..self }
    }

    /// Whether the circuit counts a success. Unlike `==`, it overlooks the reason and the wait.
    pub const fn is_healthy(self) -> bool {
        matches!(self.health, Health::Healthy)
    }

    /// Whether the call has failed, even if that is [`excused`](Self::excused).
    pub const fn is_failed(self) -> bool {
        self.health.is_failure()
    }

    pub(crate) const fn may_retry(self) -> bool {
        self.retry
    }

    pub(crate) const fn with_health(self, health: Health) -> Self {
        Self { health, retry: health.is_failure(), ..self }
    }
}

/// A negative number is none, and one that is too large is the most.
pub(crate) fn to_tokens(tokens: impl TryInto<u64>) -> u32 {
    tokens.try_into().map_or(0, |tokens| tokens.try_into().unwrap_or(u32::MAX))
}

/// The [`Outcome`] of a call that must not run twice, such as a payment.
///
/// `classify` never sees a timeout, as that has no result. If it returns this type, an attempt that
/// timed out is not retried, whatever `retry.on_timeout` says, because the backend may have done the work.
/// Such a call cannot hedge either.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct WriteOutcome(Outcome);

impl From<Outcome> for WriteOutcome {
    fn from(outcome: Outcome) -> Self {
        Self(outcome)
    }
}

impl From<WriteOutcome> for Outcome {
    fn from(outcome: WriteOutcome) -> Self {
        outcome.0
    }
}

/// What `classify` may return: an [`Outcome`] or a [`WriteOutcome`]. Only this crate implements it.
#[diagnostic::on_unimplemented(
    message = "`classify` must return a `breaker::Outcome`, but this returns `{Self}`",
    label = "not an `Outcome`",
    note = "return `Outcome::healthy()`, `ignored()` or `failed()`"
)]
pub trait Classification: Into<Outcome> + sealed::Sealed {
    #[doc(hidden)]
    const IS_WRITE: bool;
}

mod sealed {
    pub trait Sealed {}
    impl Sealed for super::Outcome {}
    impl Sealed for super::WriteOutcome {}
}

impl Classification for Outcome {
    const IS_WRITE: bool = false;
}

impl Classification for WriteOutcome {
    const IS_WRITE: bool = true;
}
