//! Everything that the dashboard and the stream show, in a form that adds up over replicas.
//!
//! Replicas store these in Redis, so a field may be added, with a default, but never changed.

mod capture;
mod incident;
mod merge;
mod replica;
mod stored;
pub(crate) mod trend;
mod watch;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

pub(crate) use self::incident::{IncidentSnapshot, Trouble};
pub(crate) use self::merge::Sum;
pub(crate) use self::replica::{ReplicaName, ReplicaRow};
pub(crate) use self::watch::WatchSnapshot;
use crate::circuit::State;
use crate::metrics::{Counts, Histogram};

/// The latest changes of settings that a replica publishes.
pub(crate) const CHANGES_PUBLISHED: usize = 10;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Snapshot {
    pub(crate) commands: Vec<CommandSnapshot>,
    pub(crate) pools: Vec<PoolSnapshot>,
    pub(crate) collapsers: Vec<CollapserSnapshot>,
    /// The latest first.
    pub(crate) changes: Vec<ChangeSnapshot>,
    /// Of a sum: up to this time, a replica may have a change that it no longer publishes.
    #[serde(skip)]
    pub(crate) changes_uncounted_until: u64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct CommandSnapshot {
    pub(crate) group: String,
    pub(crate) name: String,
    /// How many replicas have the circuit in each state.
    pub(crate) states: BTreeMap<String, u64>,
    #[serde(with = "stored::counts")]
    pub(crate) totals: Counts,
    #[serde(with = "stored::counts")]
    pub(crate) window: Counts,
    /// What `window` lacks of a whole `window_ms`.
    #[serde(with = "stored::counts")]
    pub(crate) expiring: Counts,
    /// Attempts a second, over the part of the window that has passed.
    pub(crate) rate: f64,
    pub(crate) in_flight: u64,
    pub(crate) queued: u64,
    /// The limit in force, over the replicas that have one.
    pub(crate) max_concurrent: u64,
    pub(crate) keys: u64,
    pub(crate) tripped_keys: u64,
    /// Those of them that nobody calls any more, while other keys are called.
    pub(crate) idle_keys: u64,
    /// Some of the tripped keys.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) open_keys: Vec<KeySnapshot>,
    /// Only a sum has them. The worst come first.
    #[serde(skip)]
    pub(crate) rows: Vec<ReplicaRow>,
    /// How many replicas inject faults.
    pub(crate) injecting: u64,
    /// How many replicas have `enabled = false`. A record tells that by `shown`.
    #[serde(skip)]
    pub(crate) disabled: u64,
    #[serde(with = "stored::histogram")]
    pub(crate) latency: Histogram,
    #[serde(rename = "traits")]
    pub(crate) shown: ShownSettings,
    /// The group and the name of each.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) callers: Vec<(String, String)>,
    /// Of several replicas, the earliest.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) opening: Option<OpeningSnapshot>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) incident: Option<IncidentSnapshot>,
    /// The latest first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) errors: Vec<ErrorSnapshot>,
    /// The names of the settings that were set at run time or for the fleet.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) overrides: Vec<String>,
    /// The latest hang while it was watched. It `is_live` until an attempt ends.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) hang: Option<IncidentSnapshot>,
    /// Of the replicas that only watch it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) watch: Option<Box<WatchSnapshot>>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct KeySnapshot {
    pub(crate) key: String,
    /// Of several replicas, the first one's.
    pub(crate) state: String,
    #[serde(skip)]
    pub(crate) replicas: u64,
}

/// Times are milliseconds since 1970, here and below.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct OpeningSnapshot {
    pub(crate) at: u64,
    pub(crate) key: Option<String>,
    pub(crate) reason: String,
    pub(crate) error: Option<String>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct ErrorSnapshot {
    pub(crate) at: u64,
    pub(crate) text: String,
    pub(crate) count: u64,
}

/// An entry of the timeline of settings.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct ChangeSnapshot {
    pub(crate) at: u64,
    pub(crate) replicas: u64,
    pub(crate) kind: String,
    /// The first few of `count`.
    pub(crate) names: Vec<String>,
    pub(crate) count: u64,
    pub(crate) setting: String,
    pub(crate) from: String,
    pub(crate) to: String,
    pub(crate) source: String,
    pub(crate) hidden_by: Option<String>,
}

/// The settings that other tools display. Of several replicas, the first one's stand for all.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct ShownSettings {
    pub(crate) has_circuit: bool,
    pub(crate) has_fallback: bool,
    pub(crate) on_thread: bool,
    pub(crate) cache: bool,
    pub(crate) enabled: bool,
    pub(crate) pool: String,
    pub(crate) timeout_ms: Option<u32>,
    pub(crate) max_concurrent: Option<u32>,
    pub(crate) auto_limit: bool,
    pub(crate) fallback_max_concurrent: Option<u32>,
    pub(crate) min_calls: u32,
    pub(crate) failure_percent: u32,
    pub(crate) open_ms: u32,
    pub(crate) window_ms: u32,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct PoolSnapshot {
    pub(crate) name: String,
    pub(crate) replicas: u64,
    /// 0 while `auto` sets no limit.
    pub(crate) max_concurrent: u64,
    pub(crate) max_queued: u64,
    pub(crate) running: u64,
    pub(crate) queued: u64,
    pub(crate) threads: u64,
    pub(crate) most_threads: u64,
    pub(crate) admitted: u64,
    pub(crate) rejected: u64,
    pub(crate) window_admitted: u64,
    pub(crate) window_rejected: u64,
    pub(crate) window_most_running: u64,
    /// What `window_admitted` lacks of ten whole seconds.
    pub(crate) expiring_admitted: u64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct CollapserSnapshot {
    pub(crate) group: String,
    pub(crate) name: String,
    pub(crate) replicas: u64,
    pub(crate) window_calls: u64,
    pub(crate) window_duplicates: u64,
    pub(crate) window_batches: u64,
    pub(crate) window_failed_batches: u64,
    /// With one millisecond standing for one key.
    #[serde(with = "stored::histogram")]
    pub(crate) sizes: Histogram,
    pub(crate) delay_ms: u32,
    pub(crate) max_batch: u32,
}

impl CommandSnapshot {
    pub(crate) fn replicas(&self) -> u64 {
        self.states.values().sum()
    }

    pub(crate) fn replicas_in(&self, state: State) -> u64 {
        self.states.get(state.as_str()).copied().unwrap_or(0)
    }

    /// The replicas whose circuit refuses calls, if only all but the probes.
    pub(crate) fn replicas_open(&self) -> u64 {
        State::GRAVEST_FIRST
            .into_iter()
            .filter(|state| state.refuses())
            .map(|state| self.replicas_in(state))
            .sum()
    }

    pub(crate) fn gravest_state(&self) -> State {
        State::GRAVEST_FIRST
            .into_iter()
            .find(|state| self.replicas_in(*state) > 0)
            .unwrap_or(State::Closed)
    }
}
