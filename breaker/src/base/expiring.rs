//! A bounded map from users' keys, whose entries expire. It needs no background task.

use std::any::TypeId;
use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use hashlink::LinkedHashMap;

use super::key::{self, Fingerprint, Key, KeyIndex, Keyed};
use super::sync::Mutex;
use super::time::{Nanos, Time};

/// So that no one call pays for all that has expired in an idle spell.
const SWEPT_BY_A_WRITE: usize = 8;

/// A user's key, with what tells equal keys of one command apart.
pub(crate) struct CallKey {
    pub(crate) key: Key,
    /// With its generic arguments.
    pub(crate) function: &'static str,
    pub(crate) value_type: TypeId,
}

impl Keyed for CallKey {
    fn key(&self) -> &Key {
        &self.key
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Bounds {
    pub(crate) entries: u32,
    pub(crate) age: Nanos,
}

/// The two keys by which an entry can be removed.
pub(crate) type Tags = [Fingerprint; 2];

/// A key that is of neither type cannot tell one entry from another, and so removes them all.
pub(crate) fn removes(key: Fingerprint, tags: Tags) -> bool {
    tags.contains(&key) || tags.iter().all(|tag| tag.of_type != key.of_type)
}

struct Entry<V> {
    key: Arc<CallKey>,
    tags: Option<Tags>,
    written: Time,
    value: V,
}

struct Table<V> {
    index: KeyIndex<CallKey>,
    /// By the address of the key, from the one that was written longest ago.
    entries: LinkedHashMap<usize, Entry<V>>,
    /// By the types of the tags: the hash of each, with the address of its entry's key.
    tagged: HashMap<[TypeId; 2], BTreeSet<(u64, usize)>>,
}

impl<V> AsRef<KeyIndex<CallKey>> for Table<V> {
    fn as_ref(&self) -> &KeyIndex<CallKey> {
        &self.index
    }
}

fn id(key: &Arc<CallKey>) -> usize {
    Arc::as_ptr(key).addr()
}

/// Cloning a `V` must run no user code. Keys and values are dropped after the lock.
pub(crate) struct ExpiringMap<V>(Mutex<Table<V>>);

impl<V> Default for ExpiringMap<V> {
    fn default() -> Self {
        Self(Mutex::new(Table {
            index: KeyIndex::default(),
            entries: LinkedHashMap::new(),
            tagged: HashMap::new(),
        }))
    }
}

impl<V: Clone> ExpiringMap<V> {
    fn find(&self, wanted: &CallKey) -> Result<Arc<CallKey>, Vec<Arc<CallKey>>> {
        key::find(&self.0, &wanted.key, |key| {
            (key.function, key.value_type) == (wanted.function, wanted.value_type)
        })
    }

    pub(crate) fn get(&self, key: &CallKey, bounds: Bounds, now: Time) -> Option<V> {
        let key = self.find(key).ok()?;
        let table = self.0.lock();
        let entry = table.entries.get(&id(&key))?;
        (now.since(entry.written) <= bounds.age).then(|| entry.value.clone())
    }

    /// Writes what `change` makes of the value. It runs under the lock.
    pub(crate) fn update(
        &self,
        key: &Arc<CallKey>,
        tags: Option<Tags>,
        bounds: Bounds,
        now: Time,
        change: impl FnOnce(Option<&V>) -> V,
    ) -> V {
        loop {
            let found = self.find(key);
            let mut table = self.0.lock();
            let old = match &found {
                Ok(known) => match table.entries.remove(&id(known)) {
                    None => continue,
                    old => old,
                },
                Err(tried) if key::unchanged(&table.index, &key.key, tried) => {
                    table.index.insert(Arc::clone(key));
                    None
                }
                Err(_) => continue,
            };
            let current = old.as_ref().filter(|old| now.since(old.written) <= bounds.age);
            let (key, value) =
                (found.as_ref().unwrap_or(key), change(current.map(|old| &old.value)));
            table.retag(id(key), old.as_ref().and_then(|old| old.tags), tags);
            table.entries.insert(
                id(key),
                Entry { key: Arc::clone(key), tags, written: now, value: value.clone() },
            );
            let _removed = table.trim(bounds, SWEPT_BY_A_WRITE, now);
            drop(table);
            return value;
        }
    }

    pub(crate) fn remove(&self, key: &CallKey) {
        if let Ok(key) = self.find(key) {
            let _removed = self.0.lock().take(id(&key));
        }
    }

    /// Removes the entries whose tags `key` [`removes`].
    pub(crate) fn remove_tagged(&self, key: Fingerprint) {
        let mut table = self.0.lock();
        let each =
            table.tagged.iter().flat_map(|(types, tags)| match types.contains(&key.of_type) {
                true => tags.range((key.hash, 0)..=(key.hash, usize::MAX)),
                false => tags.range(..),
            });
        let ids: Vec<_> = each.map(|(_, id)| *id).collect();
        let removed: Vec<_> = ids.into_iter().map(|id| table.take(id)).collect();
        drop(table);
        drop(removed);
    }

    /// For new bounds.
    pub(crate) fn trim(&self, bounds: Bounds, now: Time) {
        let _removed = self.0.lock().trim(bounds, usize::MAX, now);
    }
}

impl<V> Table<V> {
    fn retag(&mut self, id: usize, old: Option<Tags>, new: Option<Tags>) {
        for (tags, is_new) in [(old, false), (new, true)].into_iter().filter(|_| old != new) {
            let Some(tags) = tags else { continue };
            let all = self.tagged.entry(tags.map(|tag| tag.of_type)).or_default();
            for tag in tags {
                let _ =
                    if is_new { all.insert((tag.hash, id)) } else { all.remove(&(tag.hash, id)) };
            }
        }
    }

    fn take(&mut self, id: usize) -> Option<Entry<V>> {
        let entry = self.entries.remove(&id)?;
        self.index.remove(&entry.key);
        self.retag(id, entry.tags, None);
        Some(entry)
    }

    fn trim(&mut self, bounds: Bounds, most_expired: usize, now: Time) -> Vec<Entry<V>> {
        let mut removed = Vec::new();
        while let Some((&id, oldest)) = self.entries.front()
            && (self.entries.len() > bounds.entries as usize
                || removed.len() < most_expired && now.since(oldest.written) > bounds.age)
        {
            removed.extend(self.take(id));
        }
        removed
    }
}
