//! Asks what a type can do, without demanding it.
//!
//! Method lookup skips an inherent impl whose bounds do not hold and goes on through `Deref`. The
//! methods have long names so that no trait of the user's is found on the way.

use std::fmt::{Debug, Display};
use std::marker::PhantomData;
use std::ops::Deref;
use std::sync::Mutex;

use crate::call::{Describe, Forget};

pub struct Probe<V>(Second<V>);
pub struct Second<V>(Last<V>);
pub struct Last<V>(PhantomData<fn() -> V>);

impl<V> Probe<V> {
    pub(super) const NEW: Self = Self(Second(Last(PhantomData)));

    pub fn of(_: &V) -> Self {
        Self::NEW
    }
}

impl<V> Deref for Probe<V> {
    type Target = Second<V>;

    fn deref(&self) -> &Second<V> {
        &self.0
    }
}

impl<V> Deref for Second<V> {
    type Target = Last<V>;

    fn deref(&self) -> &Last<V> {
        &self.0
    }
}

impl<V: Display> Probe<V> {
    #[inline]
    pub fn breaker_describe(&self) -> Describe<V> {
        |value| Some(value.to_string())
    }
}

impl<V: Debug> Second<V> {
    #[inline]
    pub fn breaker_describe(&self) -> Describe<V> {
        |value| Some(format!("{value:?}"))
    }
}

impl<V: Send> Probe<V> {
    #[inline]
    pub fn breaker_keeper(&self) -> Mutex<Option<V>> {
        Mutex::new(None)
    }
}

impl<T, E> Probe<Result<T, E>> {
    pub fn breaker_succeeded(&self, result: &Result<T, E>) -> bool {
        result.is_ok()
    }
}

impl<V> Last<V> {
    #[inline]
    pub fn breaker_describe(&self) -> Describe<V> {
        |_| None
    }

    #[inline]
    pub fn breaker_keeper(&self) -> Forget {
        Forget
    }

    pub fn breaker_succeeded(&self, _: &V) -> bool {
        true
    }
}
