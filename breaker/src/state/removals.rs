//! The latest removals of a command's stale values, so that a read which was under way does not bring one back.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::base::expiring::{Tags, removes};
use crate::base::key::Fingerprint;
use crate::base::sync::Mutex;

/// A read that has overlapped more than these is not kept.
const MOST_REMOVALS: usize = 1024;

static REMOVALS_SO_FAR: AtomicU64 = AtomicU64::new(0);

/// A moment in the order of all removals. The clock could not tell one from a read at the same time.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct RemovalNumber(u64);

impl RemovalNumber {
    pub(crate) fn now() -> Self {
        Self(REMOVALS_SO_FAR.load(Ordering::Acquire))
    }
}

#[derive(Default)]
pub(crate) struct Removals(Mutex<VecDeque<(RemovalNumber, Fingerprint)>>);

impl Removals {
    pub(super) fn add(&self, key: Fingerprint) {
        let mut latest = self.0.lock();
        if latest.len() == MOST_REMOVALS {
            latest.pop_front();
        }
        latest.push_back((RemovalNumber(REMOVALS_SO_FAR.fetch_add(1, Ordering::AcqRel) + 1), key));
    }

    pub(crate) fn any_since(&self, since: RemovalNumber, tags: Tags) -> bool {
        let latest = self.0.lock();
        let later = latest.iter().rev().take_while(|(number, _)| *number > since);
        later.enumerate().any(|(count, (_, key))| removes(*key, tags) || count + 1 == MOST_REMOVALS)
    }
}
