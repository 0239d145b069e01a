//! The handle to a source that is being followed.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::erasure::HeldRules;
use super::outcome::{Error, Problem, Report};
use crate::base::sync::Mutex;
use crate::registry::{Registry, WeakRegistry};
use crate::settings::SourceId;

#[derive(Default)]
struct Status {
    stopped: AtomicBool,
    report: Mutex<Option<Report>>,
    /// By source, as one handle may follow several URLs.
    errors: Mutex<BTreeMap<String, Error>>,
}

/// Tells how a followed file or URL is doing.
///
/// Dropping it does not stop the following, so that nobody finds out during an incident that their
/// edits have had no effect since the start.
#[derive(Clone)]
pub struct Watch(Arc<Status>);

impl Watch {
    pub(super) fn new(registry: &Registry, source: SourceId) -> (Self, Watcher) {
        let status = Arc::<Status>::default();
        (
            Self(Arc::clone(&status)),
            Watcher { status, registry: registry.downgrade(), source, held_rules: Arc::default() },
        )
    }

    /// The report of the last load that was applied, if any was.
    pub fn report(&self) -> Option<Report> {
        self.0.report.lock().clone()
    }

    /// Why the source's present contents are not in force, or `None` if they are.
    pub fn error(&self) -> Option<Error> {
        self.0.errors.lock().values().next().cloned()
    }

    /// Stops following. The settings stay as they are.
    pub fn stop(&self) {
        self.0.stopped.store(true, Ordering::Relaxed);
    }
}

impl std::fmt::Debug for Watch {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Watch")
            .field("report", &self.report())
            .field("error", &self.error())
            .finish()
    }
}

/// The follower's end of a `Watch`.
pub(super) struct Watcher {
    status: Arc<Status>,
    registry: WeakRegistry,
    /// The first, if it follows several.
    source: SourceId,
    pub(super) held_rules: Arc<HeldRules>,
}

impl Watcher {
    /// `None` once it is time to stop.
    pub(super) fn registry(&self) -> Option<Registry> {
        self.registry.upgrade().filter(|_| !self.status.stopped.load(Ordering::Relaxed))
    }

    pub(super) fn record(&self, source: &SourceId, outcome: Result<Report, Error>) {
        match outcome {
            Ok(report) => {
                *self.status.report.lock() = Some(report);
                self.clear_error(source);
            }
            Err(error) => {
                let earlier =
                    self.status.errors.lock().insert(source.identity.clone(), error.clone());
                self.publish(&source.identity, Some(error.to_string()));
                if earlier.as_ref() != Some(&error) {
                    tracing::error!(target: "breaker", %error, "configuration refused; the last good settings stay");
                }
            }
        }
    }

    pub(super) fn clear_error(&self, source: &SourceId) {
        self.status.errors.lock().remove(&source.identity);
        self.publish(&source.identity, None);
    }

    /// For the dashboard, as the program may have no log and need not keep its `Watch`.
    fn publish(&self, source: &str, error: Option<String>) {
        let Some(registry) = self.registry.upgrade() else { return };
        let mut errors = registry.config_errors().lock();
        match error {
            Some(error) => errors.insert(source.to_owned(), error),
            None => errors.remove(source),
        };
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        let sources: Vec<_> = self.status.errors.lock().keys().cloned().collect();
        sources.iter().for_each(|source| self.publish(source, None));
        if self.registry().is_some() {
            let why =
                "it is no longer followed, because the runtime or thread that did so has ended";
            let error = Problem::new(why).in_source(&self.source.name);
            // This is also how each program ends, so it is no warning.
            tracing::info!(target: "breaker", "{error}");
            self.publish(&self.source.identity, Some(error.to_string()));
            *self.status.errors.lock() = [(self.source.identity.clone(), error)].into();
        }
    }
}
