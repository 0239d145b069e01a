//! What a caller gets when a command gives no answer of its own.

mod attempts;
pub(crate) mod chain;
pub(crate) mod search;

use std::error::Error as StdError;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

pub(crate) use self::attempts::{Attempts, OuterAttempts};
pub use self::chain::ErrorChain;
use crate::base::name::Name;
use crate::base::time::Nanos;

/// A call was refused, timed out, or ended in a way that the body's own error cannot tell.
#[derive(Clone)]
pub struct Error {
    name: Name,
    reason: Reason,
    attempts: Attempts,
    detail: Option<Arc<Detail>>,
}

/// An error without what all errors of one call share. A call that waits keeps this, as it is smaller.
pub(crate) struct KeptError(Reason, Option<Arc<Detail>>);

/// The class of an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The circuit is open, or half-open with all its probes under way.
    Open,
    /// An attempt, or the whole call, ran out of time.
    Timeout,
    /// The bulkhead, the pool or the limit of the key had no place.
    Full,
    /// The call was over `rate_per_sec`, the server's wait holds back all callers, or its state key backs off.
    RateLimited,
    /// The body returned an `Ok` that is a failure by `fail_on` or `classify`.
    BadResult,
    /// The body panicked under `catch_panic`, or its task was dropped with its runtime, or a batch function panicked.
    Panicked,
    /// A batch function's answer left out this caller's key.
    MissingKey,
    /// A batch function failed with an error that cannot be cloned, which is this error's
    /// [`source`](StdError::source), or it was stopped with its runtime.
    BatchFailed,
    /// The attempt failed on purpose, by `chaos.error_percent`.
    Injected,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reason {
    Open { retry_after: Nanos },
    Probing,
    ForcedOpen,
    Timeout(Timeout),
    BulkheadFull,
    PoolFull,
    KeyFull,
    RuntimeBehind,
    TooManyTasks,
    RateLimited { retry_after: Nanos },
    HeldBack { retry_after: Nanos },
    BackingOff { retry_after: Nanos },
    BadResult,
    Panicked,
    TaskDropped,
    MissingKey,
    BatchFailed,
    Injected,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Timeout {
    pub(crate) after: Nanos,
    /// The deadline was that of an enclosing attempt.
    pub(crate) inherited: bool,
    /// Nobody has chosen this timeout, so the reader may not know that there is one.
    pub(crate) is_default: bool,
    /// A circuit has answered for it, so that of an enclosing command need not.
    pub(crate) charged: bool,
}

/// What most errors do without. Each annotated function has code to move and drop an error, so that is kept small.
struct Detail {
    cause: Option<Cause>,
    outer: Option<Arc<OuterAttempts>>,
}

enum Cause {
    Text(String),
    Source(Box<dyn StdError + Send + Sync>),
}

impl Error {
    #[inline]
    pub(crate) fn new(name: &Name, reason: Reason) -> Self {
        Self::inside(None, name, reason)
    }

    #[cfg(feature = "tonic")]
    pub(crate) fn reason(&self) -> Reason {
        self.reason
    }

    pub(crate) fn with_reason(self, reason: Reason) -> Self {
        Self { reason, ..self }
    }

    #[inline]
    pub(crate) fn after_attempts(self, attempts: u32) -> Self {
        Self { attempts: Attempts::new(attempts, false), ..self }
    }

    #[inline]
    pub(crate) fn inside(outer: Option<Arc<OuterAttempts>>, name: &Name, reason: Reason) -> Self {
        let detail = outer.map(|outer| Arc::new(Detail { cause: None, outer: Some(outer) }));
        Self { name: name.clone(), reason, attempts: Attempts::default(), detail }
    }

    fn outer(&self) -> Option<&Arc<OuterAttempts>> {
        self.detail.as_ref()?.outer.as_ref()
    }

    fn with_cause(self, cause: Cause) -> Self {
        let detail = Detail { cause: Some(cause), outer: self.outer().cloned() };
        Self { detail: Some(Arc::new(detail)), ..self }
    }

    fn own_cause(&self) -> Option<&Cause> {
        self.detail.as_ref()?.cause.as_ref()
    }

    pub(crate) fn keep(self) -> KeptError {
        KeptError(self.reason, self.detail)
    }

    pub(crate) fn with_kept(self, KeptError(reason, detail): KeptError) -> Self {
        Self { reason, detail, ..self }
    }

    /// Only a retry was refused, so the call is a failure like any other, and may have done its work.
    pub(crate) fn is_refused_retry(&self) -> bool {
        self.attempts.did_work()
            && matches!(self.kind(), ErrorKind::Open | ErrorKind::Full | ErrorKind::RateLimited)
    }

    pub(crate) fn with_text(self, text: String) -> Self {
        self.with_cause(Cause::Text(text))
    }

    pub(crate) fn with_source(self, source: Box<dyn StdError + Send + Sync>) -> Self {
        self.with_cause(Cause::Source(source))
    }

    /// Finds the breaker's error inside another: anyhow's, a boxed one, an `io::Error`, a [`Failure`], or an
    /// error type of your own that has it as its source or is transparent to it.
    ///
    /// ```
    /// fn status(error: &anyhow::Error) -> u16 {
    ///     match breaker::Error::find(error).map(|error| error.kind()) {
    ///         Some(breaker::ErrorKind::Timeout) => 504,
    ///         Some(_) => 503,
    ///         None => 500,
    ///     }
    /// }
    /// ```
    pub fn find<E: ErrorChain<Form> + ?Sized, Form>(error: &E) -> Option<Self> {
        search::search_whole(|| search::visit_sources(error.outermost(), &mut |_| {}))
    }

    /// Why the call gave no answer.
    pub fn kind(&self) -> ErrorKind {
        match self.reason {
            Reason::Open { .. } | Reason::Probing | Reason::ForcedOpen => ErrorKind::Open,
            Reason::Timeout(_) => ErrorKind::Timeout,
            Reason::BulkheadFull
            | Reason::PoolFull
            | Reason::KeyFull
            | Reason::RuntimeBehind
            | Reason::TooManyTasks => ErrorKind::Full,
            Reason::RateLimited { .. } | Reason::HeldBack { .. } | Reason::BackingOff { .. } => {
                ErrorKind::RateLimited
            }
            Reason::BadResult => ErrorKind::BadResult,
            Reason::Panicked | Reason::TaskDropped => ErrorKind::Panicked,
            Reason::MissingKey => ErrorKind::MissingKey,
            Reason::BatchFailed => ErrorKind::BatchFailed,
            Reason::Injected => ErrorKind::Injected,
        }
    }

    /// The number of the call's attempts whose body began. Only with 0 is it certain that the call has done nothing.
    ///
    /// The kind does not tell, since the attempt that was refused may be a retry. An error that comes out of an inner
    /// command, in a body or a fallback, has the largest number of the calls that it has passed through. From a fallback,
    /// a disabled command or a task that you spawn, it must pass in a type that shows it as a source or in its text.
    pub fn attempts(&self) -> u32 {
        self.attempts.count().max(self.outer().map_or(0, |outer| outer.most()))
    }

    /// The group of the command that gave this error.
    pub fn group(&self) -> &str {
        &self.name.group
    }

    /// The name of the command that gave this error.
    pub fn command(&self) -> &str {
        &self.name.name
    }

    /// How long until a call may be admitted: known for an open circuit and for a rate limit.
    pub fn retry_after(&self) -> Option<Duration> {
        self.reason.retry_after().map(Duration::from_nanos)
    }
}

impl Reason {
    pub(crate) fn retry_after(self) -> Option<Nanos> {
        match self {
            Self::Open { retry_after }
            | Self::RateLimited { retry_after }
            | Self::HeldBack { retry_after }
            | Self::BackingOff { retry_after } => Some(retry_after),
            _ => None,
        }
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match *self {
            Self::Timeout(Timeout { after, inherited, is_default, .. }) => {
                let whose = match (inherited, is_default) {
                    (true, _) => ", at its caller's deadline",
                    (false, true) => " (the default; set `timeout_ms` to change it)",
                    (false, false) => "",
                };
                return write!(f, "timed out after {:?}{whose}", Duration::from_nanos(after));
            }
            Self::Open { .. } => "circuit is open",
            Self::Probing => "circuit is half-open and already probing",
            Self::ForcedOpen => "circuit is forced open",
            Self::BulkheadFull => "too many calls at once",
            Self::KeyFull => "too many calls at once for this key",
            Self::RuntimeBehind => "the server's runtime has fallen behind",
            Self::TooManyTasks => "too many of its bodies still run in tasks",
            Self::TaskDropped => "its task was dropped, because the runtime has shut down",
            Self::PoolFull => "its pool is full",
            Self::RateLimited { .. } => "over its rate limit",
            Self::HeldBack { .. } => "the server asked all callers to wait",
            Self::BackingOff { .. } => "the backoff of its state key outlasts its deadline",
            Self::BadResult => "the result counts as a failure",
            Self::Panicked => "panicked",
            Self::MissingKey => "the batch gave no answer for this key",
            Self::BatchFailed => "the batch failed",
            Self::Injected => "a fault was injected on purpose, by `chaos.error_percent`",
        })
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        search::report(self);
        write!(f, "{}: {}", self.name, self.reason)?;
        if self.is_refused_retry() {
            write!(
                f,
                ", after {} attempt{} had run",
                self.attempts(),
                if self.attempts() == 1 { "" } else { "s" }
            )?;
        }
        match self.own_cause() {
            Some(Cause::Text(text)) => write!(f, ": {text}"),
            // Also given by `source`, but most logs print the outermost message alone.
            Some(Cause::Source(source)) => write!(f, ": {source}"),
            None => Ok(()),
        }
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Error")
            .field("kind", &self.kind())
            .field("message", &self.to_string())
            .finish()
    }
}

impl StdError for Error {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        search::report(self);
        match self.own_cause()? {
            Cause::Source(source) => Some(&**source),
            Cause::Text(_) => None,
        }
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        let kind = match error.kind() {
            ErrorKind::Timeout => io::ErrorKind::TimedOut,
            _ => io::ErrorKind::Other,
        };
        Self::new(kind, error)
    }
}

impl From<Error> for String {
    fn from(error: Error) -> Self {
        error.to_string()
    }
}

/// Why a call failed: the body's own error, or the breaker's.
///
/// A fallback takes it as its last parameter. It is also the error type for a command whose own
/// error is foreign and cannot hold an [`Error`], as in `Result<T, Failure<reqwest::Error>>`.
#[derive(Clone, Debug)]
pub enum Failure<E> {
    /// The body returned this error.
    Inner(E),
    /// The call was refused, timed out, panicked or gave a bad result.
    Breaker(Error),
}

impl<E> Failure<E> {
    /// The kind of the breaker's error, or `None` for the body's own.
    pub fn kind(&self) -> Option<ErrorKind> {
        match self {
            Self::Inner(_) => None,
            Self::Breaker(error) => Some(error.kind()),
        }
    }

    /// Turns either case into the body's error type.
    pub fn into_error(self) -> E
    where
        E: From<Error>,
    {
        match self {
            Self::Inner(error) => error,
            Self::Breaker(error) => error.into(),
        }
    }
}

impl<E> From<E> for Failure<E> {
    fn from(error: E) -> Self {
        Self::Inner(error)
    }
}

impl<E: fmt::Display> fmt::Display for Failure<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Inner(error) => error.fmt(f),
            Self::Breaker(error) => error.fmt(f),
        }
    }
}

impl<E: StdError> StdError for Failure<E> {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        match self {
            Self::Inner(error) => error.source(),
            Self::Breaker(error) => error.source(),
        }
    }
}
