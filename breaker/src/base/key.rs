//! Users' keys of any type, compared as values but never under a lock.

use std::any::{Any, TypeId};
use std::collections::HashMap;
use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::Arc;

use once_cell::sync::Lazy;

use super::sync::Mutex;

type Value = dyn Any + Send + Sync;

/// A user's key with its type erased.
pub struct Key {
    hash: u64,
    value: Box<Value>,
    equals: fn(&Value, &Value) -> bool,
}

/// Stands for a key with no user code to compare or drop. Two keys share one about once in 2^64.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Fingerprint {
    pub(crate) of_type: TypeId,
    pub(crate) hash: u64,
}

pub(crate) fn hash(value: &impl Hash) -> u64 {
    static HASHER: Lazy<RandomState> = Lazy::new(RandomState::new);
    HASHER.hash_one(value)
}

impl Key {
    pub(crate) fn new<K: Hash + Eq + Send + Sync + 'static>(value: K) -> Self {
        Self {
            hash: hash(&value),
            value: Box::new(value),
            equals: |a, b| a.downcast_ref::<K>() == b.downcast_ref::<K>(),
        }
    }

    pub(crate) fn value(&self) -> &Value {
        &*self.value
    }

    pub(crate) fn fingerprint(&self) -> Fingerprint {
        Fingerprint { of_type: self.value().type_id(), hash: self.hash }
    }

    /// Runs the user's `Eq`.
    pub(crate) fn equals(&self, other: &Self) -> bool {
        self.hash == other.hash && (self.equals)(self.value(), other.value())
    }
}

pub(crate) trait Keyed {
    fn key(&self) -> &Key;
}

/// Entries by the hash of their key. Whoever removes one drops it after unlocking.
pub(crate) struct KeyIndex<T>(HashMap<u64, Vec<Arc<T>>>);

impl<T> Default for KeyIndex<T> {
    fn default() -> Self {
        Self(HashMap::new())
    }
}

impl<T: Keyed> KeyIndex<T> {
    pub(crate) fn with_hash_of(&self, key: &Key) -> &[Arc<T>] {
        self.0.get(&key.hash).map_or(&[], Vec::as_slice)
    }

    pub(crate) fn insert(&mut self, entry: Arc<T>) {
        self.0.entry(entry.key().hash).or_insert_with(|| Vec::with_capacity(1)).push(entry);
    }

    pub(crate) fn remove(&mut self, entry: &Arc<T>) -> bool {
        let Some(alike) = self.0.get_mut(&entry.key().hash) else { return false };
        let before = alike.len();
        alike.retain(|other| !Arc::ptr_eq(other, entry));
        let removed = alike.len() < before;
        if alike.is_empty() {
            self.0.remove(&entry.key().hash);
        }
        removed
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Arc<T>> {
        self.0.values().flatten()
    }
}

/// The first entry that `matches`, which runs with the table unlocked.
///
/// Failing that, the entries that it was tried on: [`unchanged`] tells whether they are still all.
pub(crate) fn find<S: AsRef<KeyIndex<T>>, T: Keyed>(
    table: &Mutex<S>,
    key: &Key,
    matches: impl Fn(&T) -> bool,
) -> Result<Arc<T>, Vec<Arc<T>>> {
    let alike = table.lock().as_ref().with_hash_of(key).to_vec();
    let found = alike.iter().find(|entry| entry.key().equals(key) && matches(entry)).cloned();
    found.ok_or(alike)
}

pub(crate) fn unchanged<T: Keyed>(index: &KeyIndex<T>, key: &Key, tried: &[Arc<T>]) -> bool {
    index.with_hash_of(key).iter().all(|entry| tried.iter().any(|seen| Arc::ptr_eq(seen, entry)))
}
