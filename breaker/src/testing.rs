//! Keeps tests from sharing circuits. Needs the feature `test-util`.
//!
//! ```
//! #[breaker::circuit_breaker(group = "shop")]
//! async fn price() -> Result<u32, String> {
//!     Ok(3)
//! }
//!
//! let price = || breaker::registry().get("shop", "price").unwrap();
//! let isolation = breaker::testing::isolate();
//! price().force_open()?;
//! drop(isolation);
//! assert_eq!(price().state(), breaker::State::Closed);
//! # Ok::<(), breaker::SettingsError>(())
//! ```

use std::marker::PhantomData;

use crate::base::future::within;
use crate::context::registries;
use crate::registry::Registry;

/// Gives this thread a fresh registry until the guard is dropped.
///
/// Its commands start closed, with no metrics, listeners or configuration. That covers a whole
/// `#[tokio::test]`, whose tasks run on one thread, and what breaker itself runs elsewhere. For
/// the tasks of a multi-thread runtime, use [`isolate_runtime`].
pub fn isolate() -> Isolation {
    IsolationHandle(Registry::new()).enter()
}

/// Gives this thread and every task of the current tokio runtime a fresh registry, until the guard is dropped.
///
/// That covers a whole server, such as the tasks that `axum::serve` spawns, on any kind of runtime.
///
/// # Panics
/// Outside a tokio runtime.
#[track_caller]
pub fn isolate_runtime() -> Isolation {
    let (runtime, mut isolation) = (tokio::runtime::Handle::current(), isolate());
    registries::enter_runtime(runtime.id(), isolation.registry.erased());
    isolation.covers_runtime = true;
    isolation
}

/// Keeps an isolated registry in force.
#[derive(Debug)]
#[must_use = "the isolation ends when this is dropped; bind it with `let _isolation = ...`"]
pub struct Isolation {
    registry: Registry,
    covers_runtime: bool,
    bound_to_thread: PhantomData<*const ()>,
}

impl Drop for Isolation {
    fn drop(&mut self) {
        registries::leave(&self.registry.erased());
        if self.covers_runtime {
            registries::leave_runtime(&self.registry.erased());
        }
    }
}

impl Isolation {
    /// A handle that takes this registry to other threads.
    pub fn handle(&self) -> IsolationHandle {
        IsolationHandle(self.registry.clone())
    }
}

/// Takes an isolated registry to other threads and tasks.
#[derive(Clone, Debug)]
pub struct IsolationHandle(Registry);

impl IsolationHandle {
    /// Puts the registry in force on this thread until the guard is dropped.
    pub fn enter(&self) -> Isolation {
        registries::enter(self.0.erased());
        Isolation { registry: self.0.clone(), covers_runtime: false, bound_to_thread: PhantomData }
    }

    /// Puts the registry in force for `future`, on whichever thread that runs.
    pub fn carry<F: Future>(&self, future: F) -> impl Future<Output = F::Output> + use<F> {
        let handle = self.clone();
        within(move || handle.enter(), future)
    }
}
