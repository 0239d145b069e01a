//! The request cache: equal calls in one scope run once.

use std::any::{Any, TypeId};
use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::thread::ThreadId;

use once_cell::sync::OnceCell;
use tokio::sync::Semaphore;

use crate::base::key::{self, Key, KeyIndex, Keyed};
use crate::base::name::Name;
use crate::base::sync::Mutex;

/// Beyond this many entries in one scope, further calls just run.
const MOST_ENTRIES: usize = 10_000;

/// What tells two calls with equal keys apart.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct CallSite {
    /// The function, with its generic arguments.
    pub function: &'static str,
    /// The address of the receiver, hashed with its contents if it has `Hash`, or 0.
    pub receiver: u64,
}

pub(super) type Stored = dyn Any + Send + Sync;

pub(super) struct Entry {
    pub(super) key: Key,
    pub(super) command: Name,
    pub(super) origin: CallSite,
    pub(super) value_type: TypeId,
    pub(super) value: OnceCell<Box<Stored>>,
    /// The value was made from an inner command's fallback or stale value.
    pub(super) is_stand_in: AtomicBool,
    /// Its one permit is the right to run the body while equal calls wait.
    pub(super) filler: Arc<Semaphore>,
    pub(super) failures: AtomicU32,
    /// The thread on which that permit was taken.
    pub(super) filled_on: Mutex<Option<ThreadId>>,
}

impl Keyed for Entry {
    fn key(&self) -> &Key {
        &self.key
    }
}

#[derive(Default)]
struct Entries {
    /// By command and type of key, so that a removal visits no entry that stays.
    groups: HashMap<(Name, TypeId), KeyIndex<Entry>>,
    count: usize,
}

#[derive(Default)]
pub(super) struct Cache(Mutex<Entries>);

fn type_of(key: &Key) -> TypeId {
    key.value().type_id()
}

impl Cache {
    pub(super) fn entry(&self, wanted: Entry) -> Option<Arc<Entry>> {
        let group = (wanted.command.clone(), type_of(&wanted.key));
        let is_wanted = |entry: &&Arc<Entry>| {
            (entry.origin, entry.value_type) == (wanted.origin, wanted.value_type)
                && entry.key.equals(&wanted.key)
        };
        loop {
            let alike = self.with_hash_of(&group, &wanted.key);
            if let Some(entry) = alike.iter().find(is_wanted) {
                return Some(Arc::clone(entry));
            }
            let mut entries = self.0.lock();
            if entries.count >= MOST_ENTRIES {
                return None;
            }
            let index = entries.groups.entry(group.clone()).or_default();
            if key::unchanged(index, &wanted.key, &alike) {
                let entry = Arc::new(wanted);
                index.insert(Arc::clone(&entry));
                entries.count += 1;
                return Some(entry);
            }
        }
    }

    /// The user's `Eq` compares them once the lock is free.
    fn with_hash_of(&self, group: &(Name, TypeId), key: &Key) -> Vec<Arc<Entry>> {
        self.0
            .lock()
            .groups
            .get(group)
            .map_or_else(Vec::new, |index| index.with_hash_of(key).to_vec())
    }

    pub(super) fn remove(&self, is_target: impl Fn(&Name) -> bool, key: &Key) {
        let groups: Vec<_> =
            self.0.lock().groups.keys().filter(|(name, _)| is_target(name)).cloned().collect();
        for group in groups {
            // A key of another type could never be equal. Dropping too much is safe; too little is not.
            if group.1 != type_of(key) {
                let mut entries = self.0.lock();
                let removed = entries.groups.remove(&group);
                entries.count -= removed.as_ref().map_or(0, |index| index.iter().count());
                drop(entries);
                continue;
            }
            for entry in self.with_hash_of(&group, key).iter().filter(|entry| entry.key.equals(key))
            {
                let mut entries = self.0.lock();
                let was_there =
                    entries.groups.get_mut(&group).is_some_and(|index| index.remove(entry));
                entries.count -= usize::from(was_there);
            }
        }
    }
}
