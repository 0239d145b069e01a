//! What the calls inside an attempt tell it.

use std::sync::Arc;

use crate::base::name::Name;
use crate::base::sync::Mutex;
use crate::base::time::{Nanos, Time};
use crate::error::{Reason, Timeout};

#[derive(Clone, Default)]
pub(crate) struct InnerStats {
    /// The time that went on failures for which inner circuits have answered.
    pub(crate) lost: TimeSpent,
    /// The time that inner calls stood in our queues.
    pub(crate) queued: TimeSpent,
    pub(crate) longest_wait: Nanos,
    /// The id of the bulkhead in whose queue an inner call last got its turn.
    pub(crate) served_by: usize,
    /// The last refusal or timeout that an inner call has given its caller.
    pub(crate) stopped: Option<(Name, Reason)>,
    /// The last open circuit that did so.
    pub(crate) open_circuit: Option<OpenCircuit>,
    /// The last timeout that a call directly inside gave the body, and when.
    pub(crate) timeout: Option<(Time, Timeout)>,
    /// The refusal or timeout that the body has turned into an HTTP response.
    pub(crate) in_response: Option<Reason>,
    /// In a probe or a health check: a call through the same circuit failed, perhaps behind a fallback.
    pub(crate) reentry_failed: bool,
    /// Likewise, but a limit kept it from the backend.
    pub(crate) reentry_limited: bool,
}

/// A command's records, which the layers down here do not know.
pub(crate) trait WhyOpen: Send + Sync {
    /// The real error behind the open circuit of `key`, or else the rule that opened it.
    fn why_open(&self, key: Option<&str>) -> Option<String>;
}

#[derive(Clone)]
pub(crate) struct OpenCircuit {
    pub(crate) of: Arc<dyn WhyOpen>,
    pub(crate) key: Option<String>,
}

impl OpenCircuit {
    pub(crate) fn why(&self) -> Option<String> {
        self.of.why_open(self.key.as_deref())
    }
}

#[derive(Clone, Copy, Default)]
pub(crate) struct TimeSpent {
    total: Nanos,
    counted_until: Option<Time>,
}

impl TimeSpent {
    pub(crate) fn total(self) -> Nanos {
        self.total
    }

    /// Calls that run side by side spend the same time, which counts once.
    pub(crate) fn add(&mut self, from: Time, until: Time) {
        self.total += until.since(self.counted_until.map_or(from, |counted| counted.max(from)));
        self.counted_until = self.counted_until.max(Some(until));
    }
}

/// Stats that a thread or a batch can write to as well. They are made when first needed.
#[derive(Default)]
pub(crate) struct SharedInnerStats(Option<Arc<Mutex<InnerStats>>>);

impl SharedInnerStats {
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    pub(crate) fn read(&self) -> InnerStats {
        self.0.as_ref().map(|stats| stats.lock().clone()).unwrap_or_default()
    }

    pub(crate) fn served_by(&self) -> usize {
        self.0.as_ref().map_or(0, |stats| stats.lock().served_by)
    }

    pub(crate) fn write(&mut self, change: impl FnOnce(&mut InnerStats)) {
        change(&mut self.0.get_or_insert_default().lock());
    }

    /// Equal for handles to the same stats.
    pub(super) fn id(&self) -> Option<usize> {
        self.0.as_ref().map(|stats| Arc::as_ptr(stats).addr())
    }

    /// Another handle to the same stats.
    pub(crate) fn share(&mut self) -> Self {
        Self(Some(Arc::clone(self.0.get_or_insert_default())))
    }
}
