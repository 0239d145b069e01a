//! loom's primitives, under the names that the library uses.

use loom::sync::MutexGuard;
use loom::sync::atomic::AtomicBool;
pub(crate) use loom::sync::atomic::{AtomicU32, AtomicU64, Ordering, fence};

pub(crate) struct Mutex<T>(loom::sync::Mutex<T>);

impl<T> Mutex<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(loom::sync::Mutex::new(value))
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        self.0.lock().unwrap()
    }
}

/// Publishes its value as the real one does, by a release that loom can see.
pub(crate) struct OnceCell<T> {
    value: std::sync::OnceLock<T>,
    ready: AtomicBool,
    making: Mutex<()>,
}

impl<T> OnceCell<T> {
    pub(crate) fn new() -> Self {
        Self {
            value: std::sync::OnceLock::new(),
            ready: AtomicBool::new(false),
            making: Mutex::new(()),
        }
    }

    pub(crate) fn get(&self) -> Option<&T> {
        self.ready.load(Ordering::Acquire).then(|| self.value.get().unwrap())
    }

    pub(crate) fn get_or_init(&self, make: impl FnOnce() -> T) -> &T {
        self.get().unwrap_or_else(|| {
            let _making = self.making.lock();
            let value = self.value.get_or_init(make);
            self.ready.store(true, Ordering::Release);
            value
        })
    }
}
