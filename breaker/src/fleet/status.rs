//! How this replica stands with Redis, over all that it does there.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::{Error, MOST_SKIPPED_SHOWN};
use crate::base::sync::Mutex;

/// The fleet's metrics are read only while somebody looks, so no later read may come to clear an error.
const READ_ERROR_LASTS: Duration = Duration::from_secs(5);

/// How this replica stands with Redis.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Status {
    /// Why the overrides, the shares of rates or the metrics may be out of date, or `None` if all is well.
    pub error: Option<Error>,
    /// A sentence for each stored override that is corrupt or from a newer version.
    pub skipped: Vec<String>,
}

/// The gravest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Job {
    Following,
    Leasing,
    Publishing,
    Reading,
}

#[derive(Default)]
pub(super) struct Reports {
    errors: Mutex<BTreeMap<Job, (Error, Instant)>>,
    skipped: Mutex<Vec<String>>,
    has_ended: Mutex<bool>,
}

impl Reports {
    pub(super) fn status(&self) -> Status {
        let errors = self.errors.lock().clone();
        let mut current = errors
            .into_iter()
            .filter(|(job, (_, at))| *job != Job::Reading || at.elapsed() < READ_ERROR_LASTS);
        let error = self.outage().or_else(|| current.next().map(|(_, (error, _))| error));
        Status { error, skipped: self.skipped.lock().clone() }
    }

    /// Why the overrides may be out of date.
    pub(super) fn outage(&self) -> Option<Error> {
        if *self.has_ended.lock() {
            return Some(Error::NotFollowing);
        }
        self.errors.lock().get(&Job::Following).map(|(error, _)| error.clone())
    }

    /// True if the job's last try had failed.
    pub(super) fn record(&self, job: Job, error: Option<&Error>) -> bool {
        let mut errors = self.errors.lock();
        match error {
            Some(error) => errors.insert(job, (error.clone(), Instant::now())).is_some(),
            None => errors.remove(&job).is_some(),
        }
    }

    /// Returns a line for the log for each that is new.
    pub(super) fn set_skipped(&self, mut skipped: Vec<String>) -> Vec<String> {
        skipped.sort();
        skipped.truncate(MOST_SKIPPED_SHOWN);
        let before = std::mem::replace(&mut *self.skipped.lock(), skipped.clone());
        let new = skipped.iter().filter(|record| !before.contains(record));
        new.map(|record| format!("skipped in Redis: {record}")).collect()
    }

    /// Runs `task`, and reports its end, which comes only when it is aborted or its runtime ends.
    pub(super) fn watch(
        self: Arc<Self>,
        task: impl Future<Output = ()>,
    ) -> impl Future<Output = ()> {
        struct Guard(Arc<Reports>);
        impl Drop for Guard {
            fn drop(&mut self) {
                *self.0.has_ended.lock() = true;
            }
        }
        let guard = Guard(self);
        async move {
            let _guard = guard;
            task.await;
        }
    }
}
