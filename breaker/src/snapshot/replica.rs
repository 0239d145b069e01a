//! Which replica a figure is of.

use std::cmp::Reverse;
use std::sync::{Arc, LazyLock};

use super::{CommandSnapshot, Trouble};
use crate::base::text::clipped;
use crate::base::time::Nanos;
use crate::circuit::State;

/// Of more, the worst are listed.
const MOST_ROWS: usize = 200;
/// A DNS name has no more bytes.
const LONGEST_HOST: usize = 253;

/// In Kubernetes it is the pod's name. A shell seldom exports the variable.
static HOST: LazyLock<String> = LazyLock::new(|| {
    let variables =
        ["HOSTNAME", "COMPUTERNAME"].into_iter().filter_map(|name| std::env::var(name).ok());
    let files = ["/proc/sys/kernel/hostname", "/etc/hostname"]
        .into_iter()
        .filter_map(|path| std::fs::read_to_string(path).ok());
    let mut names = variables.chain(files).map(|name| name.trim().to_owned());
    names.find(|name| !name.is_empty()).unwrap_or_else(|| "replica".to_owned())
});

#[derive(Clone, Debug)]
pub(crate) struct ReplicaName {
    pub(crate) host: String,
    pub(crate) pid: Option<u32>,
    pub(crate) is_own: bool,
}

impl ReplicaName {
    pub(crate) fn own() -> Self {
        Self { host: HOST.clone(), pid: Some(std::process::id()), is_own: true }
    }

    /// What stands for this process in Redis. Each call gives another.
    pub(crate) fn new_id() -> String {
        format!("{}-{}-{:08x}", *HOST, std::process::id(), fastrand::u32(..))
    }

    pub(crate) fn of_id(id: &str) -> Self {
        let parts = id.rsplit_once('-').and_then(|(rest, _)| rest.rsplit_once('-'));
        let known = parts.and_then(|(host, pid)| Some((host, Some(pid.parse().ok()?))));
        let (host, pid) = known.unwrap_or((id, None));
        Self { host: clipped(host.to_owned(), LONGEST_HOST), pid, is_own: false }
    }
}

/// How one command is doing on one replica.
#[derive(Clone, Debug)]
pub(crate) struct ReplicaRow {
    pub(crate) name: Arc<ReplicaName>,
    pub(crate) state: State,
    pub(crate) trouble: Option<Trouble>,
    pub(crate) is_enabled: bool,
    pub(crate) tripped_keys: u64,
    pub(crate) rate: f64,
    /// Of its attempts, in thousandths.
    pub(crate) errors: u64,
    pub(crate) p99: Option<Nanos>,
}

impl ReplicaRow {
    /// `command` is that replica's alone.
    pub(super) fn of(name: &Arc<ReplicaName>, command: &CommandSnapshot) -> Self {
        let (window, latency) = (&command.window, &command.latency);
        Self {
            name: Arc::clone(name),
            state: command.gravest_state(),
            trouble: Trouble::of(command),
            is_enabled: command.disabled == 0,
            tripped_keys: command.tripped_keys,
            rate: command.rate,
            errors: ((window.errors() + window.inner_refusals) as f64 * 1000.0
                / window.attempts().max(1) as f64)
                .round() as u64,
            p99: (latency.count() > 0).then(|| latency.percentile(99.0)),
        }
    }

    pub(super) fn add_to(self, rows: &mut Vec<Self>) {
        rows.push(self);
        if rows.len() >= 2 * MOST_ROWS {
            Self::keep_worst(rows);
        }
    }

    /// Equal ones stay in the order of their names, so that the list is calm.
    pub(super) fn keep_worst(rows: &mut Vec<Self>) {
        rows.sort_by_cached_key(|row| {
            let errors = if row.trouble.is_some() { row.errors } else { 0 };
            (
                Reverse((row.state.refuses(), row.tripped_keys, row.trouble.is_some(), errors)),
                row.name.host.clone(),
                row.name.pid,
            )
        });
        rows.truncate(MOST_ROWS);
    }
}
