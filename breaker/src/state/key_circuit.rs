//! All that one key has: its circuit, and its own limits.

use std::borrow::Cow;
use std::sync::Arc;

use once_cell::sync::OnceCell;

use super::evicted::Owed;
use super::key_name::key_name;
use crate::base::key::{Key, Keyed};
use crate::base::time::Time;
use crate::circuit::{Circuit, State};
use crate::limit::auto::{Change, LimitSettings};
use crate::limit::{KeyLimit, Quota, Recovery};
use crate::retry::KeyHedges;
use crate::settings::{Force, ForcedKeys, MaxConcurrent, Values};

pub(super) struct Identity {
    pub(super) key: Key,
    pub(super) label: Box<str>,
    limit: OnceCell<Arc<KeyLimit>>,
    rare: OnceCell<Box<Rare>>,
}

/// What most commands' keys do without.
#[derive(Default)]
struct Rare {
    hedges: OnceCell<Box<KeyHedges>>,
    quota: Quota,
    recovery: OnceCell<Arc<Recovery>>,
}

impl Identity {
    pub(super) fn new(key: Key) -> Self {
        Self { key, label: Box::default(), limit: OnceCell::new(), rare: OnceCell::new() }
    }
}

impl Keyed for Identity {
    fn key(&self) -> &Key {
        &self.key
    }
}

#[derive(Clone)]
pub(crate) struct KeyCircuit {
    pub(super) identity: Arc<Identity>,
    pub(crate) circuit: Arc<Circuit>,
}

impl KeyCircuit {
    pub(crate) fn hash(&self) -> u64 {
        self.identity.key.fingerprint().hash
    }

    pub(crate) fn label(&self) -> String {
        self.identity.label.to_string()
    }

    pub(super) fn name(&self) -> Cow<'_, str> {
        key_name(&self.identity.label)
    }

    pub(super) fn force_in(&self, forces: &ForcedKeys) -> Force {
        forces.get(&*self.name()).copied().unwrap_or_default()
    }

    /// Under its command's settings. Of two forces, the one that refuses wins.
    pub(crate) fn state(&self, values: &Values) -> State {
        match self.circuit.state() {
            _ if !values.enabled => State::Closed,
            State::ForcedOpen => State::ForcedOpen,
            state => state.under(values.force),
        }
    }

    /// The key's limit under `setting`.
    pub(crate) fn limit(&self, setting: MaxConcurrent, now: Time) -> Option<Arc<KeyLimit>> {
        let limit = match setting {
            MaxConcurrent::Off => self.identity.limit.get()?,
            _ => self.identity.limit.get_or_init(|| Arc::new(KeyLimit::new())),
        };
        let settings = LimitSettings { max_concurrent: setting, ..LimitSettings::default() };
        limit.auto.configure(&limit.bulkhead, settings, now);
        (setting != MaxConcurrent::Off).then(|| Arc::clone(limit))
    }

    /// The key's next call would do this too, but that may never come.
    pub(super) fn change_limit(&self, setting: MaxConcurrent, now: Time) -> Option<Change> {
        let limit = self.identity.limit.get()?;
        self.limit(setting, now);
        limit.bulkhead.serve_waiters();
        limit.auto.take_change()
    }

    pub(crate) fn max_concurrent(&self, now: Time) -> Option<u32> {
        self.identity.limit.get().and_then(|limit| limit.auto.limit(&limit.bulkhead, now))
    }

    pub(crate) fn hedges(&self, now: Time) -> &KeyHedges {
        self.rare().hedges.get_or_init(|| Box::new(KeyHedges::new(now)))
    }

    pub(crate) fn quota(&self) -> &Quota {
        &self.rare().quota
    }

    pub(crate) fn recovery(&self) -> &Arc<Recovery> {
        self.rare().recovery.get_or_init(Arc::default)
    }

    fn rare(&self) -> &Rare {
        self.identity.rare.get_or_init(Box::default)
    }

    pub(super) fn owed(&self) -> Owed {
        let full_at = self.identity.rare.get().map_or(Time(0), |rare| rare.quota.bucket.full_at());
        Owed { held_until: self.circuit.held_until(), full_at }
    }

    pub(super) fn take_over(&self, owed: Owed, now: Time) {
        self.circuit.hold_back(owed.held_until);
        if owed.full_at > now {
            self.quota().bucket.set_full_at(owed.full_at);
        }
    }

    /// A body on a thread can hold its place after its call has ended.
    pub(super) fn is_busy(&self) -> bool {
        Arc::strong_count(&self.circuit) > 1
            || self.identity.limit.get().is_some_and(|limit| Arc::strong_count(limit) > 1)
    }
}
