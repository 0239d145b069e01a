//! Keeps calls that hold a place from waiting for each other in a circle.
//!
//! Bulkheads are known here by their ids. Only a call that queues while it holds a place comes here.

use std::collections::{BTreeMap, BTreeSet};

use crate::base::sync::Mutex;

/// For each pair of a held and an awaited bulkhead, the number of such waits.
static WAITS: Mutex<BTreeMap<(usize, usize), usize>> = Mutex::new(BTreeMap::new());

/// One call's wait. It is forgotten when this is dropped.
pub(crate) struct Wait {
    held: BTreeSet<usize>,
    awaited: usize,
}

/// The holders of the awaited places may themselves be waiting for one of those held.
pub(crate) struct CouldDeadlock;

impl Wait {
    pub(crate) fn begin(
        held: BTreeSet<usize>,
        awaited: usize,
    ) -> Result<Option<Self>, CouldDeadlock> {
        if held.is_empty() {
            return Ok(None);
        }
        let mut waits = WAITS.lock();
        let (mut seen, mut next) = (BTreeSet::from([awaited]), vec![awaited]);
        while let Some(bulkhead) = next.pop() {
            if held.contains(&bulkhead) {
                return Err(CouldDeadlock);
            }
            let its_waits = waits.range((bulkhead, 0)..=(bulkhead, usize::MAX));
            next.extend(its_waits.map(|(&(_, awaited), _)| awaited).filter(|id| seen.insert(*id)));
        }
        for held in &held {
            *waits.entry((*held, awaited)).or_default() += 1;
        }
        Ok(Some(Self { held, awaited }))
    }
}

impl Drop for Wait {
    fn drop(&mut self) {
        let mut waits = WAITS.lock();
        for pair in self.held.iter().map(|held| (*held, self.awaited)) {
            if let Some(count @ 2..) = waits.remove(&pair) {
                waits.insert(pair, count - 1);
            }
        }
    }
}
