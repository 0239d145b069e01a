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
use crate::base::name::Name;
use crate::base::time::SECOND;
use crate::context::registries;
use crate::error::{Error, ErrorKind, Reason, Timeout};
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

/// An error of this kind, for a mock to return. Its group and its command are both `mock`.
///
/// As with a first attempt, [`attempts`](Error::attempts) is 0 for a refusal and for `Injected`, and else 1.
pub fn error(kind: ErrorKind) -> Error {
    let (reason, attempts) = match kind {
        ErrorKind::Open => (Reason::Open { retry_after: SECOND }, 0),
        ErrorKind::Full => (Reason::BulkheadFull, 0),
        ErrorKind::RateLimited => (Reason::RateLimited { retry_after: SECOND }, 0),
        ErrorKind::Injected => (Reason::Injected, 0),
        ErrorKind::Timeout => (
            Reason::Timeout(Timeout {
                after: SECOND,
                inherited: false,
                is_default: false,
                charged: true,
            }),
            1,
        ),
        ErrorKind::BadResult => (Reason::BadResult, 1),
        ErrorKind::Panicked => (Reason::Panicked, 1),
        ErrorKind::MissingKey => (Reason::MissingKey, 1),
        ErrorKind::BatchFailed => (Reason::BatchFailed, 1),
    };
    Error::new(&Name::new("mock", "mock"), reason).after_attempts(attempts)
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
