//! A bounded table of circuits, one for each key.

use std::sync::Arc;

use hashlink::LinkedHashMap;

use super::evicted::Evicted;
use super::key_circuit::{Identity, KeyCircuit};
use super::key_name::key_label;
use crate::base::key::{self, Key, KeyIndex};
use crate::base::sync::Mutex;
use crate::base::time::Time;
use crate::base::window::Shape;
use crate::circuit::{Circuit, State};
use crate::limit::Rate;
use crate::settings::{ForcedKeys, Values};

/// With this limit and that of its label a key stays under 1 KiB, besides its own value, `window_calls`, `auto`, `hedge` and a rate.
const MOST_BUCKETS: u32 = 10;

/// How many keys with calls in flight an eviction passes over.
pub(super) const BUSY_KEYS_SPARED: usize = 8;

/// A change of state also moves a key to the end of its list, so the one that was called last is among so many.
const LATEST_KEYS: usize = 8;

/// Whether nobody calls a key any more that was last `used` then.
fn is_idle(used: Time, values: &Values, now: Time) -> bool {
    now.since(used) > values.window + values.open
}

/// Whether a tripped key is evicted before the closed ones, by when the oldest of each kind was last called.
pub(super) fn evicts_tripped(
    tripped: Option<Time>,
    closed: Option<Time>,
    values: &Values,
    now: Time,
) -> bool {
    let is_forgotten = |used: Option<Time>| used.is_some_and(|used| is_idle(used, values, now));
    closed.is_none() || is_forgotten(tripped) && !is_forgotten(closed)
}

fn id(identity: &Arc<Identity>) -> usize {
    Arc::as_ptr(identity).addr()
}

struct Entry {
    key: KeyCircuit,
    used: Time,
}

/// Both lists run from the key that was called longest ago to the latest.
#[derive(Default)]
struct Table {
    index: KeyIndex<Identity>,
    closed: LinkedHashMap<usize, Entry>,
    tripped: LinkedHashMap<usize, Entry>,
    /// Those that were evicted with calls in flight. A new call joins these, so that a key never has two sets of limits.
    leaving: LinkedHashMap<usize, Entry>,
    evicted: Evicted,
    /// They outlast their keys.
    forces: ForcedKeys,
    /// Those whose change of force is still to be announced.
    newly_forced: Vec<KeyCircuit>,
}

impl AsRef<KeyIndex<Identity>> for Table {
    fn as_ref(&self) -> &KeyIndex<Identity> {
        &self.index
    }
}

#[derive(Default)]
pub(crate) struct KeyTable(Mutex<Table>);

impl KeyTable {
    pub(crate) fn circuit(
        &self,
        key: Key,
        label: impl Fn(&Key) -> String,
        values: &Values,
        now: Time,
    ) -> KeyCircuit {
        let shape =
            Shape { length: values.window, buckets: values.window_buckets.min(MOST_BUCKETS) };
        let mut wanted = Identity::new(key);
        loop {
            let tried = match key::find(&self.0, &wanted.key, |_| true) {
                Ok(identity) => {
                    let mut table = self.0.lock();
                    let gone = table.take_back(&identity, values, now);
                    let touched = table.touch(&identity, shape, values.window_calls, now);
                    drop(table);
                    drop(gone);
                    match touched {
                        Some(found) => return found,
                        None => continue,
                    }
                }
                Err(tried) => tried,
            };
            wanted.label = key_label(label(&wanted.key)).into();
            let circuit =
                Arc::new(Circuit::new(shape, 1, now).with_window_calls(values.window_calls));

            let mut table = self.0.lock();
            if key::unchanged(&table.index, &wanted.key, &tried) {
                let owed = table.evicted.take(wanted.key.fingerprint().hash);
                let evicted = table.make_room(values, now);
                let key = KeyCircuit { identity: Arc::new(wanted), circuit };
                owed.inspect(|owed| key.take_over(*owed, now));
                key.circuit.set_force(key.force_in(&table.forces));
                table.index.insert(Arc::clone(&key.identity));
                table.file(Entry { key: key.clone(), used: now });
                drop(table);
                drop(evicted);
                return key;
            }
        }
    }

    /// Moves a key whose state has changed to the right list.
    pub(super) fn refile(&self, key: &KeyCircuit) {
        let mut table = self.0.lock();
        if let Some(entry) = table.take(id(&key.identity)) {
            table.file(entry);
        }
    }

    pub(super) fn set_forces(&self, forces: ForcedKeys) {
        let table = &mut *self.0.lock();
        let before = std::mem::replace(&mut table.forces, forces);
        if before == table.forces {
            return;
        }
        let keys =
            table.tripped.values().chain(table.closed.values()).chain(table.leaving.values());
        for Entry { key, .. } in keys {
            if key.force_in(&before) != key.force_in(&table.forces) {
                key.circuit.set_force(key.force_in(&table.forces));
                table.newly_forced.push(key.clone());
            }
        }
    }

    pub(super) fn take_newly_forced(&self) -> Vec<KeyCircuit> {
        std::mem::take(&mut self.0.lock().newly_forced)
    }

    pub(super) fn trim(&self, max_keys: usize, now: Time) {
        let mut table = self.0.lock();
        let excess = table.len().saturating_sub(max_keys);
        let evicted: Vec<_> = (0..excess).map(|_| table.evict_oldest(false, now)).collect();
        drop(table);
        drop(evicted);
    }

    /// For a reset of the keys with this `name`, or of all. It forgets what evicted ones owe, and gives the others.
    pub(super) fn to_reset(&self, name: Option<&str>) -> Vec<KeyCircuit> {
        let mut table = self.0.lock();
        table.evicted.forget(name);
        let keys =
            table.tripped.values().chain(table.closed.values()).chain(table.leaving.values());
        let keys = keys.map(|entry| &entry.key);
        keys.filter(|key| name.is_none_or(|name| key.name() == name)).cloned().collect()
    }

    pub(crate) fn all(&self) -> Vec<KeyCircuit> {
        let table = self.0.lock();
        table.tripped.values().chain(table.closed.values()).map(|entry| entry.key.clone()).collect()
    }

    /// Those that were called last.
    pub(crate) fn tripped(&self, most: usize) -> Vec<KeyCircuit> {
        self.0.lock().tripped.values().rev().take(most).map(|entry| entry.key.clone()).collect()
    }

    pub(super) fn change_rate(&self, now: Time, old: Rate, new: Rate) {
        let table = self.0.lock();
        let keys = table.tripped.values().chain(table.closed.values());
        keys.for_each(|entry| entry.key.quota().bucket.change_rate(now, old, new));
    }

    /// The sum of the limits that keys have now.
    pub(crate) fn max_concurrent(&self, now: Time) -> Option<u32> {
        self.all().iter().filter_map(|key| key.max_concurrent(now)).reduce(u32::saturating_add)
    }

    pub(crate) fn states(&self, values: &Values) -> Vec<(String, State)> {
        self.all().iter().map(|key| (key.label(), key.state(values))).collect()
    }

    /// Whether a key refuses calls that still come, or the command gets no others.
    pub(crate) fn keeps_calls_back(&self, values: &Values, now: Time) -> bool {
        let table = self.0.lock();
        let is_called = |list: &LinkedHashMap<usize, Entry>| {
            list.values().rev().take(LATEST_KEYS).any(|entry| !is_idle(entry.used, values, now))
        };
        !table.tripped.is_empty() && (is_called(&table.tripped) || !is_called(&table.closed))
    }

    /// How many keys there are, and how many of them refuse calls.
    pub(crate) fn count(&self) -> (u64, u64) {
        let table = self.0.lock();
        (table.len() as u64, table.tripped.len() as u64)
    }
}

impl Table {
    fn len(&self) -> usize {
        self.closed.len() + self.tripped.len()
    }

    fn take(&mut self, id: usize) -> Option<Entry> {
        self.closed.remove(&id).or_else(|| self.tripped.remove(&id))
    }

    fn file(&mut self, entry: Entry) {
        let closed = !entry.key.circuit.state().refuses();
        let list = if closed { &mut self.closed } else { &mut self.tripped };
        list.insert(id(&entry.key.identity), entry);
    }

    fn touch(
        &mut self,
        identity: &Arc<Identity>,
        shape: Shape,
        calls: Option<u32>,
        now: Time,
    ) -> Option<KeyCircuit> {
        let id = id(identity);
        let entry = self.closed.to_back(&id).or_else(|| self.tripped.to_back(&id))?;
        entry.used = now;
        if !entry.key.circuit.has_window(shape, calls) {
            entry.key.circuit =
                Arc::new(entry.key.circuit.reshaped(shape, 1, now).with_window_calls(calls));
        }
        Some(entry.key.clone())
    }

    /// Gives the entries that are gone, to be dropped once no lock is held.
    fn make_room(&mut self, values: &Values, now: Time) -> [Option<Entry>; 3] {
        let is_full = self.len() >= values.max_keys as usize;
        // Two for each one that may be added to them.
        let mut look_again =
            || self.leaving.pop_front().and_then(|(_, entry)| self.let_go(entry, now));
        [look_again(), look_again(), is_full.then(|| self.evict(values, now)).flatten()]
    }

    /// For a key that is called again while it is leaving.
    fn take_back(
        &mut self,
        identity: &Arc<Identity>,
        values: &Values,
        now: Time,
    ) -> Option<[Option<Entry>; 3]> {
        let entry = self.leaving.remove(&id(identity))?;
        let gone = self.make_room(values, now);
        self.file(entry);
        Some(gone)
    }

    /// An idle closed key leaves first. A tripped one leaves only if there is no closed one, or if
    /// nobody calls it any more while all the closed ones are in use.
    fn evict(&mut self, values: &Values, now: Time) -> Option<Entry> {
        for _ in 0..BUSY_KEYS_SPARED {
            match self.closed.front() {
                Some((&id, entry)) if entry.key.is_busy() => self.closed.to_back(&id),
                _ => break,
            };
        }
        let oldest = |list: &LinkedHashMap<usize, Entry>| list.front().map(|(_, entry)| entry.used);
        self.evict_oldest(
            evicts_tripped(oldest(&self.tripped), oldest(&self.closed), values, now),
            now,
        )
    }

    fn evict_oldest(&mut self, prefer_tripped: bool, now: Time) -> Option<Entry> {
        let tripped = prefer_tripped || self.closed.is_empty();
        let (_, entry) = if tripped { self.tripped.pop_front() } else { self.closed.pop_front() }?;
        self.let_go(entry, now)
    }

    fn let_go(&mut self, entry: Entry, now: Time) -> Option<Entry> {
        if entry.key.is_busy() {
            self.leaving.insert(id(&entry.key.identity), entry);
            return None;
        }
        self.evicted.add(entry.key.hash(), &entry.key.name(), entry.key.owed(), now);
        self.index.remove(&entry.key.identity);
        Some(entry)
    }
}
