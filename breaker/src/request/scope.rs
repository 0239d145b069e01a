//! Opening a request scope, and taking it along.

use std::any::Any;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::cache::Cache;
use super::log::{Log, LogEntry};
use crate::base::future::within;
use crate::base::name::Name;
use crate::base::sync::Mutex;
use crate::context::{self, EnteredScope, InScope, LogEvent, RequestLog};
use crate::state::OpenBatches;

/// Runs `future` in a new request scope, in which `cache` works and calls are logged.
///
/// A scope inside another shares nothing with it. See [`Scope`] to read the log or to take the
/// scope into a spawned task.
pub fn request_scope<F: Future>(future: F) -> impl Future<Output = F::Output> {
    Scope::new().carry(future)
}

#[derive(Default)]
pub(crate) struct ScopeCore {
    pub(super) cache: Cache,
    pub(super) batches: Arc<OpenBatches>,
    log: Mutex<Log>,
}

impl ScopeCore {
    pub(super) fn current() -> Option<Arc<Self>> {
        let scope: Arc<dyn Any + Send + Sync> = context::scope()?;
        scope.downcast().ok()
    }
}

impl RequestLog for ScopeCore {
    fn record(&self, name: &Name, events: Vec<LogEvent>, took: Duration) {
        self.log.lock().push(LogEntry { name: name.clone(), events, took });
    }
}

/// A cheap handle to a request scope. Its cache and log go when the last handle does.
#[derive(Clone, Default)]
pub struct Scope(pub(super) Arc<ScopeCore>);

impl Scope {
    /// A new, empty scope.
    pub fn new() -> Self {
        Self::default()
    }

    /// The scope that this code runs in.
    pub fn current() -> Option<Self> {
        ScopeCore::current().map(Self)
    }

    /// Runs `future` in this scope, as in `tokio::spawn(scope.carry(work))`.
    pub fn carry<F: Future>(&self, future: F) -> impl Future<Output = F::Output> + use<F> {
        let scope = self.entered();
        within(move || InScope::enter(scope.clone()), future)
    }

    /// Runs blocking code in this scope.
    pub fn run<R>(&self, work: impl FnOnce() -> R) -> R {
        let _entered = InScope::enter(self.entered());
        work()
    }

    /// The calls that have ended in this scope so far.
    pub fn log(&self) -> Log {
        self.0.log.lock().clone()
    }

    fn entered(&self) -> EnteredScope {
        EnteredScope::new(Arc::clone(&self.0) as _)
    }
}

impl fmt::Debug for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scope").field("log", &self.log()).finish_non_exhaustive()
    }
}
