//! The shadows of a command's keys. They are forgotten by the rules of the real table.

use std::collections::HashMap;

use hashlink::LinkedHashMap;

use super::limits::ShadowLimits;
use crate::base::time::Time;
use crate::state::ActiveConfig;
use crate::state::keys::{BUSY_KEYS_SPARED, evicts_tripped};

struct Entry {
    limits: ShadowLimits,
    /// Those that have not ended. They keep an evicted key's limits, since each must end against those that saw it start.
    attempts: u32,
}

/// By the hash of each key.
#[derive(Default)]
pub(super) struct ShadowKeys {
    all: HashMap<u64, Entry>,
    /// When each was last called, from the one that was called longest ago.
    closed: LinkedHashMap<u64, Time>,
    tripped: LinkedHashMap<u64, Time>,
}

impl ShadowKeys {
    pub(super) fn len(&self) -> usize {
        self.closed.len() + self.tripped.len()
    }

    pub(super) fn get(&self, key: Option<u64>) -> Option<&ShadowLimits> {
        Some(&self.all.get(&key?)?.limits)
    }

    pub(super) fn get_mut(&mut self, key: Option<u64>) -> Option<&mut ShadowLimits> {
        Some(&mut self.all.get_mut(&key?)?.limits)
    }

    /// For an attempt, which has to `leave` again.
    pub(super) fn enter(&mut self, key: u64, config: &ActiveConfig, now: Time) {
        let new = || Entry { limits: ShadowLimits::new(config, now), attempts: 0 };
        self.all.entry(key).or_insert_with(new).attempts += 1;
        if self.take(key).is_none() && self.len() >= config.values.max_keys as usize {
            self.evict(config, now);
        }
        self.file(key, now);
    }

    pub(super) fn leave(&mut self, key: u64) {
        self.all.entry(key).and_modify(|entry| entry.attempts -= 1);
        if !self.closed.contains_key(&key) && !self.tripped.contains_key(&key) {
            self.let_go(key);
        }
    }

    /// Moves a key whose state has changed to the right list.
    pub(super) fn refile(&mut self, key: u64) {
        if let Some(used) = self.take(key) {
            self.file(key, used);
        }
    }

    fn take(&mut self, key: u64) -> Option<Time> {
        self.closed.remove(&key).or_else(|| self.tripped.remove(&key))
    }

    fn file(&mut self, key: u64, used: Time) {
        let refuses = self.get(Some(key)).is_some_and(|it| it.circuit.state().refuses());
        if refuses { &mut self.tripped } else { &mut self.closed }.insert(key, used);
    }

    fn is_busy(&self, key: u64) -> bool {
        self.all.get(&key).is_some_and(|entry| entry.attempts > 0)
    }

    fn evict(&mut self, config: &ActiveConfig, now: Time) {
        for _ in 0..BUSY_KEYS_SPARED {
            match self.closed.front() {
                Some((&key, _)) if self.is_busy(key) => self.closed.to_back(&key),
                _ => break,
            };
        }
        let oldest = |list: &LinkedHashMap<u64, Time>| list.front().map(|(_, used)| *used);
        let is_tripped =
            evicts_tripped(oldest(&self.tripped), oldest(&self.closed), &config.values, now);
        let list = if is_tripped { &mut self.tripped } else { &mut self.closed };
        if let Some((key, _)) = list.pop_front() {
            self.let_go(key);
        }
    }

    fn let_go(&mut self, key: u64) {
        if !self.is_busy(key) {
            self.all.remove(&key);
        }
    }
}
