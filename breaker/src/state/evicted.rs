//! What evicted keys still owe their backends, so that an eviction ends no pause and hands out no fresh burst.

use std::collections::{BTreeSet, HashMap};
use std::hash::BuildHasher;

use crate::base::time::Time;

/// They take about 100 bytes each. Beyond it, the one that would end first is forgotten.
const MOST_EVICTED: usize = 100_000;

#[derive(Clone, Copy)]
pub(super) struct Owed {
    /// The end of the server's pause.
    pub(super) held_until: Time,
    /// When the bucket of `key_rate_per_sec` is full again.
    pub(super) full_at: Time,
}

impl Owed {
    fn ends(self) -> Time {
        self.held_until.max(self.full_at)
    }
}

/// By the hash of each key, since a key itself may be large.
#[derive(Default)]
pub(super) struct Evicted {
    /// With the hash of its name, by which an operator resets it.
    by_hash: HashMap<u64, (Owed, u64)>,
    by_end: BTreeSet<(Time, u64)>,
}

impl Evicted {
    pub(super) fn add(&mut self, hash: u64, name: &str, owed: Owed, now: Time) {
        if owed.ends() > now {
            self.take(hash);
            self.by_hash.insert(hash, (owed, self.by_hash.hasher().hash_one(name)));
            self.by_end.insert((owed.ends(), hash));
        }
        // Two for each one that is added, so that no call pays for all that has ended.
        for _ in 0..2 {
            if let Some(&(end, hash)) = self.by_end.first()
                && (end <= now || self.by_end.len() > MOST_EVICTED)
            {
                self.take(hash);
            }
        }
    }

    /// With no `name`, all.
    pub(super) fn forget(&mut self, name: Option<&str>) {
        let name = name.map(|name| self.by_hash.hasher().hash_one(name));
        self.by_hash.retain(|_, (_, its)| name.is_some_and(|name| name != *its));
        self.by_end.retain(|(_, hash)| self.by_hash.contains_key(hash));
    }

    pub(super) fn take(&mut self, hash: u64) -> Option<Owed> {
        let (owed, _) = self.by_hash.remove(&hash)?;
        self.by_end.remove(&(owed.ends(), hash));
        Some(owed)
    }
}
