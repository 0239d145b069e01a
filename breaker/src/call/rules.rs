//! What a call's author says about its values and errors.

use std::sync::{Mutex, PoisonError};
use std::time::Duration;

/// Gives the text of a value whose type has one.
pub(crate) type Describe<V> = fn(&V) -> Option<String>;

type Test<'r, V> = Option<&'r dyn Fn(&V) -> bool>;
type DelayFrom<'r, E> = Option<&'r dyn Fn(&E) -> Option<Duration>>;

/// Holds the outcome of the last attempt through the wait for the next, which may be refused.
pub trait Keep<V> {
    /// Gives the value back if it cannot be held.
    fn keep(&mut self, value: V) -> Option<V>;
    /// The value that was kept last.
    fn take(&mut self) -> Option<V>;
}

impl<V> Keep<V> for Option<V> {
    fn keep(&mut self, value: V) -> Option<V> {
        *self = Some(value);
        None
    }

    fn take(&mut self) -> Option<V> {
        Option::take(self)
    }
}

/// For the attributes. It is never locked: a mutex is `Sync` and unwind safe whatever it holds.
impl<V> Keep<V> for Mutex<Option<V>> {
    fn keep(&mut self, value: V) -> Option<V> {
        self.get_mut().unwrap_or_else(PoisonError::into_inner).keep(value)
    }

    fn take(&mut self) -> Option<V> {
        self.get_mut().unwrap_or_else(PoisonError::into_inner).take()
    }
}

/// Stands in where holding the value across a wait would make the future lose `Send`.
pub struct Forget;

impl<V> Keep<V> for Forget {
    fn keep(&mut self, value: V) -> Option<V> {
        Some(value)
    }

    fn take(&mut self) -> Option<V> {
        None
    }
}

/// The patterns of one call.
#[allow(missing_docs)]
pub struct Rules<'r, T, E> {
    pub ignore: Test<'r, E>,
    pub fail_on: Test<'r, T>,
    pub on: Test<'r, E>,
    pub except: Test<'r, E>,
    pub delay_from: DelayFrom<'r, E>,
    pub describe: Describe<E>,
    pub last_error: Option<&'r mut dyn Keep<E>>,
    pub last_value: Option<&'r mut dyn Keep<T>>,
}

impl<T, E> Rules<'_, T, E> {
    pub(super) fn retries(&self, error: &E) -> bool {
        self.on.is_none_or(|on| on(error)) && !self.except.is_some_and(|except| except(error))
    }
}
