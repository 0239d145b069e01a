//! The request cache: equal calls in one scope run once.

use std::any::{Any, TypeId};
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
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
    /// The right to run the body.
    pub(super) turn: Arc<Semaphore>,
    pub(super) failures: AtomicU32,
    pub(super) blocked_thread: Mutex<Option<ThreadId>>,
}

impl Keyed for Entry {
    fn key(&self) -> &Key {
        &self.key
    }
}

#[derive(Default)]
struct Entries {
    index: KeyIndex<Entry>,
    count: usize,
}

impl AsRef<KeyIndex<Entry>> for Entries {
    fn as_ref(&self) -> &KeyIndex<Entry> {
        &self.index
    }
}

#[derive(Default)]
pub(super) struct Cache(Mutex<Entries>);

impl Cache {
    pub(super) fn entry(&self, wanted: Entry) -> Option<Arc<Entry>> {
        let same = |entry: &Entry| {
            (&entry.command, entry.origin, entry.value_type)
                == (&wanted.command, wanted.origin, wanted.value_type)
        };
        loop {
            let tried = match key::find(&self.0, &wanted.key, same) {
                Ok(entry) => return Some(entry),
                Err(tried) => tried,
            };
            let mut entries = self.0.lock();
            if entries.count >= MOST_ENTRIES {
                return None;
            }
            if key::unchanged(&entries.index, &wanted.key, &tried) {
                let entry = Arc::new(wanted);
                entries.count += 1;
                entries.index.insert(Arc::clone(&entry));
                return Some(entry);
            }
        }
    }

    pub(super) fn remove(&self, is_target: impl Fn(&Name) -> bool, key: &Key) {
        let of_command: Vec<_> =
            self.0.lock().index.iter().filter(|entry| is_target(&entry.command)).cloned().collect();
        // A key of another type could never be equal. Dropping too much is safe; too little is not.
        let stale = |entry: &&Arc<Entry>| {
            entry.key.value().type_id() != key.value().type_id() || entry.key.equals(key)
        };
        for entry in of_command.iter().filter(stale) {
            let mut entries = self.0.lock();
            entries.count -= usize::from(entries.index.remove(entry));
        }
    }
}
