//! How a call reports to the request scope that it runs in, if there is one.

use std::any::Any;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::Reporter;
use crate::base::clock;
use crate::base::name::Name;
use crate::base::time::Time;
use crate::metrics::Counter;

/// A call with more keeps its first ones and its last.
const MOST_EVENTS: usize = 32;

/// One step of a call, as the request log shows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum LogEvent {
    /// An attempt succeeded.
    Success,
    /// An attempt failed.
    Failure,
    /// An attempt timed out.
    Timeout,
    /// The circuit refused an attempt.
    ShortCircuited,
    /// A bulkhead, pool or rate limit refused an attempt.
    Rejected,
    /// An attempt's result was not counted, as by `ignore`.
    Ignored,
    /// The caller left, or the attempt lost in a hedge.
    Cancelled,
    /// Another attempt followed.
    Retry,
    /// The fallback gave a value.
    FallbackSuccess,
    /// The fallback failed.
    FallbackFailure,
    /// `fallback_max_concurrent` did not let the fallback run.
    FallbackRejected,
    /// The request cache answered.
    ResponseFromCache,
    /// The call went into a batch.
    Collapsed,
    /// A second attempt started beside a slow one.
    Hedge,
    /// A stale value answered.
    Stale,
}

impl fmt::Display for LogEvent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Success => "SUCCESS",
            Self::Failure => "FAILURE",
            Self::Timeout => "TIMEOUT",
            Self::ShortCircuited => "SHORT_CIRCUITED",
            Self::Rejected => "REJECTED",
            Self::Ignored => "IGNORED",
            Self::Cancelled => "CANCELLED",
            Self::Retry => "RETRY",
            Self::FallbackSuccess => "FALLBACK_SUCCESS",
            Self::FallbackFailure => "FALLBACK_FAILURE",
            Self::FallbackRejected => "FALLBACK_REJECTED",
            Self::ResponseFromCache => "RESPONSE_FROM_CACHE",
            Self::Collapsed => "COLLAPSED",
            Self::Hedge => "HEDGE",
            Self::Stale => "STALE",
        })
    }
}

/// A request scope, as far as a call knows it.
pub(crate) trait RequestLog: Any + Send + Sync {
    fn record(&self, name: &Name, events: Vec<LogEvent>, took: Duration);
}

/// What one call has done so far, for its request's log and for a report.
pub(crate) struct CallRecord {
    log: Option<Arc<dyn RequestLog>>,
    pub(crate) reporter: Option<Reporter>,
    began: Time,
    events: Vec<LogEvent>,
}

impl CallRecord {
    /// `None` if nobody wants it.
    pub(crate) fn begin(now: Time) -> Option<Self> {
        let (log, reporter) = (super::scope(), Reporter::current());
        (log.is_some() || reporter.is_some()).then(|| Self {
            log,
            reporter,
            began: now,
            events: Vec::new(),
        })
    }

    #[inline(never)]
    pub(crate) fn note(&mut self, counters: &[Counter]) {
        counters.iter().for_each(|counter| self.note_one(*counter));
    }

    fn note_one(&mut self, counter: Counter) {
        let event = match counter {
            Counter::Success => LogEvent::Success,
            Counter::Failure => LogEvent::Failure,
            Counter::Timeout => LogEvent::Timeout,
            Counter::ShortCircuited => LogEvent::ShortCircuited,
            Counter::Rejected => LogEvent::Rejected,
            Counter::Ignored => LogEvent::Ignored,
            Counter::Cancelled => LogEvent::Cancelled,
            Counter::Retry => LogEvent::Retry,
            Counter::FallbackSuccess => LogEvent::FallbackSuccess,
            Counter::FallbackFailure => LogEvent::FallbackFailure,
            Counter::FallbackRejected => LogEvent::FallbackRejected,
            Counter::CacheHit => LogEvent::ResponseFromCache,
            Counter::Hedge => LogEvent::Hedge,
            Counter::Stale => LogEvent::Stale,
            _ => return,
        };
        self.push(event);
    }

    pub(crate) fn push(&mut self, event: LogEvent) {
        self.events.truncate(MOST_EVENTS - 1);
        self.events.push(event);
    }

    pub(crate) fn end(self, name: &Name) {
        if let Some(log) = self.log {
            log.record(name, self.events, Duration::from_nanos(clock::now().since(self.began)));
        }
    }
}
