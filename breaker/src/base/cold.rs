//! An optional value that most calls do not have.

use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};

/// An `Option` whose drop is an inline check. The compiler's own calls a function even for `None`.
pub(crate) struct Cold<T>(ManuallyDrop<Option<T>>);

impl<T> Default for Cold<T> {
    #[inline(always)]
    fn default() -> Self {
        None.into()
    }
}

impl<T> From<Option<T>> for Cold<T> {
    #[inline(always)]
    fn from(value: Option<T>) -> Self {
        Self(ManuallyDrop::new(value))
    }
}

impl<T> Cold<T> {
    #[inline(always)]
    pub(crate) fn clear(&mut self) {
        #[cold]
        #[inline(never)]
        fn clear<T>(value: &mut Option<T>) {
            *value = None;
        }
        if self.0.is_some() {
            clear(&mut self.0);
        }
    }
}

impl<T> Deref for Cold<T> {
    type Target = Option<T>;

    #[inline(always)]
    fn deref(&self) -> &Option<T> {
        &self.0
    }
}

impl<T> DerefMut for Cold<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Option<T> {
        &mut self.0
    }
}

impl<T> Drop for Cold<T> {
    #[inline(always)]
    fn drop(&mut self) {
        self.clear();
    }
}
