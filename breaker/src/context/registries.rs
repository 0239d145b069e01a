//! The registries of tests, which stand in for the global one on a thread or on a whole runtime.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use tokio::runtime::{Handle, Id};

use super::AnyRegistry;
use super::local::with_local;

/// The last of a runtime is in force on it.
static OF_RUNTIMES: std::sync::Mutex<Vec<(Id, AnyRegistry)>> = std::sync::Mutex::new(Vec::new());
/// Spares other programs the lock.
static ANY_RUNTIME: AtomicBool = AtomicBool::new(false);
/// How many registries are in force on threads.
static ENTERED: AtomicUsize = AtomicUsize::new(0);

fn of_runtimes() -> std::sync::MutexGuard<'static, Vec<(Id, AnyRegistry)>> {
    OF_RUNTIMES.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}

#[inline]
pub(crate) fn current() -> Option<AnyRegistry> {
    let of_thread = with_local(|local| local.registries.last().cloned()).flatten();
    of_thread.or_else(|| ANY_RUNTIME.load(Ordering::Acquire).then(of_runtime)?)
}

/// For a thread that has no registry of its own, and is about to use the global one.
#[inline]
pub(crate) fn note_global_use() {
    if ENTERED.load(Ordering::Relaxed) > 0 {
        warn_of_escape();
    }
}

/// A test with no isolation may be the one that has started this thread, so this must not panic.
#[cold]
fn warn_of_escape() {
    thread_local!(static HAS_LOOKED: Cell<bool> = const { Cell::new(false) });
    // A test's own thread has the test's name.
    let is_spawned = || std::thread::current().name().is_none_or(|name| name.starts_with("tokio-"));
    if !HAS_LOOKED.replace(true) && is_spawned() {
        // The harness shows this with the test that fails, which a log would not.
        eprintln!(
            "breaker: a spawned task or thread uses the global registry while a test is isolated. If it is that test's, \
             use `testing::isolate_runtime()` in place of `isolate()`, or carry `Isolation::handle()` to it."
        );
    }
}

fn of_runtime() -> Option<AnyRegistry> {
    let id = Handle::try_current().ok()?.id();
    of_runtimes().iter().rfind(|(other, _)| *other == id).map(|(_, registry)| Arc::clone(registry))
}

pub(crate) fn enter(registry: AnyRegistry) {
    ENTERED.fetch_add(1, Ordering::Relaxed);
    with_local(|local| local.registries.push(registry));
}

/// Registries may be left in any order.
pub(crate) fn leave(registry: &AnyRegistry) {
    ENTERED.fetch_sub(1, Ordering::Relaxed);
    with_local(|local| {
        let ours = local.registries.iter().rposition(|other| Arc::ptr_eq(other, registry));
        ours.map(|at| local.registries.remove(at))
    });
}

pub(crate) fn enter_runtime(id: Id, registry: AnyRegistry) {
    of_runtimes().push((id, registry));
    ANY_RUNTIME.store(true, Ordering::Release);
}

pub(crate) fn leave_runtime(registry: &AnyRegistry) {
    of_runtimes().retain(|(_, other)| !Arc::ptr_eq(other, registry));
}
