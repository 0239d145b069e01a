//! What a call has come to so far, should no other attempt follow.

use std::any::Any;
use std::sync::{Mutex, PoisonError};

use super::attempt_result::Stop;
use crate::base::cold::Cold;
use crate::error::{Attempts, Reason};
use crate::metrics::Counter;

#[derive(Default)]
pub(crate) struct CallEnd {
    /// Those whose body began.
    pub(crate) attempts: u32,
    /// Those of them that ended in the refusal of an inner command.
    pub(crate) refused_inside: u16,
    /// What the call is still to be counted as.
    counter: Option<Counter>,
    /// Why the attempt has no result. Once that is recorded, the refusal or timeout that the caller gets.
    stop: Option<Stop>,
    is_by_own_circuit: bool,
    is_refused_retry: bool,
    /// The body's last result was a value that counts as a failure.
    is_bad_value: bool,
    detail: Cold<Box<Detail>>,
}

enum Detail {
    /// What `classify` said of the bad value.
    Because(&'static str),
    /// It is never locked: a mutex is `Sync` whatever it holds.
    Panic(Mutex<Box<dyn Any + Send>>),
}

/// A refusal or a timeout, which may be an inner command's.
#[derive(Clone, Copy)]
pub(crate) struct Stopped {
    pub(crate) reason: Reason,
    pub(crate) by_own_circuit: bool,
    /// To the attempts around it, such a call has failed like any other.
    pub(crate) is_refused_retry: bool,
}

impl CallEnd {
    #[inline]
    pub(crate) fn set_stop(&mut self, stop: Stop) {
        self.stop = Some(stop);
    }

    #[inline]
    pub(crate) fn take_stop(&mut self) -> Stop {
        self.stop.take().unwrap_or_else(|| unreachable!("an attempt has a result or a stop"))
    }

    pub(crate) fn set_panic(&mut self, payload: Box<dyn Any + Send>) {
        (self.stop, *self.detail) =
            (Some(Stop::Panicked), Some(Box::new(Detail::Panic(Mutex::new(payload)))));
    }

    pub(crate) fn take_panic(&mut self) -> Box<dyn Any + Send> {
        match self.detail.take().map(|detail| *detail) {
            Some(Detail::Panic(payload)) => {
                payload.into_inner().unwrap_or_else(PoisonError::into_inner)
            }
            _ => unreachable!("a panic is stored with its stop"),
        }
    }

    pub(crate) fn so_far(&self) -> Attempts {
        Attempts::new(self.attempts, self.attempts <= self.refused_inside.into())
    }

    pub(crate) fn answer(&mut self) {
        self.counter = Some(Counter::AnsweredCall);
    }

    #[inline]
    pub(crate) fn fail(&mut self, stopped: Option<Stopped>) {
        self.counter = Some(Counter::FailedCall);
        self.stop = stopped.map(|stopped| stopped.reason.into());
        self.is_by_own_circuit = stopped.is_some_and(|stopped| stopped.by_own_circuit);
        self.is_refused_retry = stopped.is_some_and(|stopped| stopped.is_refused_retry);
    }

    /// Another attempt, a stale value or the fallback takes over from the attempt that has ended.
    #[inline]
    pub(crate) fn clear(&mut self) {
        (self.counter, self.stop) = (None, None);
    }

    pub(crate) fn set_bad_value(&mut self, is_bad_value: bool, because: Option<&'static str>) {
        self.is_bad_value = is_bad_value;
        *self.detail = because.filter(|_| is_bad_value).map(Detail::Because).map(Box::new);
    }

    pub(crate) fn is_bad_value(&self) -> bool {
        self.is_bad_value
    }

    /// What `classify` said of the bad value.
    pub(crate) fn because(&self) -> Option<&'static str> {
        match self.detail.as_deref()? {
            Detail::Because(because) => Some(because),
            Detail::Panic(_) => None,
        }
    }

    #[inline]
    pub(crate) fn counter(&self) -> Option<Counter> {
        self.counter
    }

    pub(crate) fn stopped(&self) -> Option<Stopped> {
        let Some(Stop::Refused(reason)) = self.stop else { return None };
        Some(Stopped {
            reason,
            by_own_circuit: self.is_by_own_circuit,
            is_refused_retry: self.is_refused_retry,
        })
    }
}
