//! The primitives of the model-checked modules. The `proofs` crate swaps this file for loom's.

pub(crate) use once_cell::sync::OnceCell;
pub(crate) use std::sync::atomic::{AtomicU32, AtomicU64, Ordering, fence};
use std::sync::{MutexGuard, PoisonError};

/// A mutex without poisoning: no user code runs under it, and a call must never panic on it.
#[derive(Debug, Default)]
pub(crate) struct Mutex<T>(std::sync::Mutex<T>);

impl<T> Mutex<T> {
    pub(crate) const fn new(value: T) -> Self {
        Self(std::sync::Mutex::new(value))
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
