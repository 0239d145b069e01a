//! Holds how the last attempt ended through the wait for the next, which may never run.

use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::{Mutex, PoisonError};

use super::classifier::Describe;
use crate::error::{Error, Failure, KeptError, Reason};

/// What the driver of a call does next.
pub enum Step<T, E> {
    /// Give this to the caller.
    Done(Result<T, E>),
    /// Go to the fallback, or give the cause to the caller.
    Failed(Failure<E>),
    /// Make another attempt, or wait for the one that still runs.
    Retry,
}

/// Room for one value, or for none.
pub trait Slot<V> {
    /// Gives the value back if it cannot be held.
    fn put(&mut self, value: V, describe: Describe<V>) -> Option<V>;
    fn take(&mut self) -> Option<V>;
}

/// The part of a slot that names no type. Through a bound that names one twice, the compiler cannot
/// prove a future `Send` if the type holds a lifetime, as `Box<dyn Error>` does.
pub trait Clear {
    /// Drops the value, if there is one, and gives what text it had.
    fn clear(&mut self) -> Option<Option<String>>;
}

/// It is never locked: a mutex is `Sync` whatever it holds.
pub struct Hold<V>(Mutex<Option<(V, Describe<V>)>>);

impl<V> Hold<V> {
    pub(crate) const fn empty() -> Self {
        Self(Mutex::new(None))
    }

    fn held(&mut self) -> &mut Option<(V, Describe<V>)> {
        self.0.get_mut().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<V> Slot<V> for Hold<V> {
    fn put(&mut self, value: V, describe: Describe<V>) -> Option<V> {
        *self.held() = Some((value, describe));
        None
    }

    fn take(&mut self) -> Option<V> {
        self.held().take().map(|(value, _)| value)
    }
}

impl<V> Clear for Hold<V> {
    fn clear(&mut self) -> Option<Option<String>> {
        self.held().take().map(|(value, describe)| describe(&value))
    }
}

/// Stands in where the value is not needed, or where holding it would make the future lose `Send`.
pub struct Forget;

impl<V> Slot<V> for Forget {
    fn put(&mut self, value: V, _: Describe<V>) -> Option<V> {
        Some(value)
    }

    fn take(&mut self) -> Option<V> {
        None
    }
}

impl Clear for Forget {
    fn clear(&mut self) -> Option<Option<String>> {
        None
    }
}

/// What the caller would have got, had there been no retry.
pub struct LastOutcome<ValueSlot, ErrorSlot> {
    value: ValueSlot,
    error: ErrorSlot,
    remainder: Remainder,
}

impl<V, E> UnwindSafe for LastOutcome<V, E> {}
impl<V, E> RefUnwindSafe for LastOutcome<V, E> {}

#[derive(Default)]
enum Remainder {
    #[default]
    Nothing,
    /// What is in a slot goes to the caller.
    Done,
    /// The error in its slot goes to the fallback.
    Failed,
    Breaker(KeptError),
    /// A value could not be held.
    BadResult,
    /// All that is left of an error that could not be held.
    Text(String),
}

impl Remainder {
    #[inline(never)]
    fn or(self, stopped: Error) -> Error {
        match self {
            Self::Breaker(error) => stopped.with_kept(error),
            Self::BadResult => stopped.with_reason(Reason::BadResult),
            Self::Text(text) => stopped.with_text(format!("the attempt before failed: {text}")),
            Self::Nothing | Self::Done | Self::Failed => stopped,
        }
    }
}

impl<ValueSlot, ErrorSlot> LastOutcome<ValueSlot, ErrorSlot> {
    /// It holds nothing yet.
    #[inline]
    pub fn new(value: ValueSlot, error: ErrorSlot) -> Self {
        Self { value, error, remainder: Remainder::Nothing }
    }
}

/// A `LastOutcome`, or `()` for a call with no retry.
pub trait Release {
    /// Drops the user's value or error, which may own what the next attempt needs.
    fn release(&mut self);
}

impl Release for () {
    fn release(&mut self) {}
}

impl<ValueSlot: Clear, ErrorSlot: Clear> Release for LastOutcome<ValueSlot, ErrorSlot> {
    fn release(&mut self) {
        if self.value.clear().is_some() {
            self.remainder = Remainder::BadResult;
        }
        if let Some(text) = self.error.clear() {
            self.remainder = text.map_or(Remainder::Nothing, Remainder::Text);
        }
    }
}

/// The same, with the types of the result.
pub trait HoldsOutcome<T, E> {
    fn hold(&mut self, step: Step<T, E>, describe: Describe<E>);
    /// What the call ends in, now that the next attempt has ended in `stopped` without running.
    fn instead_of(&mut self, stopped: Error) -> Step<T, E>;
}

impl<T, E> HoldsOutcome<T, E> for () {
    fn hold(&mut self, _: Step<T, E>, _: Describe<E>) {}

    #[inline]
    fn instead_of(&mut self, stopped: Error) -> Step<T, E> {
        Step::Failed(Failure::Breaker(stopped))
    }
}

impl<T, E, ValueSlot: Slot<T>, ErrorSlot: Slot<E>> HoldsOutcome<T, E>
    for LastOutcome<ValueSlot, ErrorSlot>
{
    fn hold(&mut self, step: Step<T, E>, describe: Describe<E>) {
        let text = |lost: E| describe(&lost).map_or(Remainder::Nothing, Remainder::Text);
        self.remainder = match step {
            Step::Done(Ok(value)) => {
                self.value.put(value, |_| None).map_or(Remainder::Done, |_| Remainder::BadResult)
            }
            Step::Done(Err(error)) => self.error.put(error, describe).map_or(Remainder::Done, text),
            Step::Failed(Failure::Inner(error)) => {
                self.error.put(error, describe).map_or(Remainder::Failed, text)
            }
            Step::Failed(Failure::Breaker(error)) => Remainder::Breaker(error.keep()),
            Step::Retry => Remainder::Nothing,
        };
    }

    #[inline]
    fn instead_of(&mut self, stopped: Error) -> Step<T, E> {
        match self.remainder {
            Remainder::Nothing => Step::Failed(Failure::Breaker(stopped)),
            _ => self.take_instead_of(stopped),
        }
    }
}

impl<ValueSlot, ErrorSlot> LastOutcome<ValueSlot, ErrorSlot> {
    #[inline(never)]
    fn take_instead_of<T, E>(&mut self, stopped: Error) -> Step<T, E>
    where
        ValueSlot: Slot<T>,
        ErrorSlot: Slot<E>,
    {
        let cause =
            match (self.value.take(), self.error.take(), std::mem::take(&mut self.remainder)) {
                (Some(value), ..) => return Step::Done(Ok(value)),
                (_, Some(error), Remainder::Failed) => Failure::Inner(error),
                (_, Some(error), _) => return Step::Done(Err(error)),
                (_, _, remainder) => Failure::Breaker(remainder.or(stopped)),
            };
        Step::Failed(cause)
    }
}
