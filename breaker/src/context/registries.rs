//! The registries of tests, which stand in for the global one on a thread or on a whole runtime.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use tokio::runtime::{Handle, Id};

use super::AnyRegistry;
use super::local::with_local;

/// The last of a runtime is in force on it.
static OF_RUNTIMES: std::sync::Mutex<Vec<(Id, AnyRegistry)>> = std::sync::Mutex::new(Vec::new());
/// Spares other programs the lock.
static ANY_RUNTIME: AtomicBool = AtomicBool::new(false);

fn of_runtimes() -> std::sync::MutexGuard<'static, Vec<(Id, AnyRegistry)>> {
    OF_RUNTIMES.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}

#[inline]
pub(crate) fn current() -> Option<AnyRegistry> {
    let of_thread = with_local(|local| local.registries.last().cloned()).flatten();
    of_thread.or_else(|| ANY_RUNTIME.load(Ordering::Acquire).then(of_runtime)?)
}

fn of_runtime() -> Option<AnyRegistry> {
    let id = Handle::try_current().ok()?.id();
    of_runtimes().iter().rfind(|(other, _)| *other == id).map(|(_, registry)| Arc::clone(registry))
}

pub(crate) fn enter(registry: AnyRegistry) {
    with_local(|local| local.registries.push(registry));
}

/// Registries may be left in any order.
pub(crate) fn leave(registry: &AnyRegistry) {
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
