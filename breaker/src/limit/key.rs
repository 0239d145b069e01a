//! One key's bulkhead: for `key_max_concurrent`, or for its part of its command's `auto`.

use super::Bulkhead;
use super::auto::AutoLimit;
use crate::base::priority::Priority;
use crate::base::sync::{AtomicU32, Ordering::Relaxed};

/// A key with at least one in so many of its command's calls has enough of them to find its own limit. Each
/// priority is counted apart, so that a flood of low calls does not make a critical key rare.
const FREQUENT: u32 = 12;
/// The mean gap between its calls goes by about this many of them.
const GAPS: u32 = 8;

pub(crate) struct KeyLimit {
    pub(crate) bulkhead: Bulkhead,
    pub(crate) auto: AutoLimit,
    /// Among its command's keyed calls of each priority: the number of its last one, and `GAPS` times their mean gap.
    last_call: [AtomicU32; Priority::ALL.len()],
    gaps: AtomicU32,
}

impl KeyLimit {
    pub(crate) fn new() -> Self {
        Self {
            bulkhead: Bulkhead::new(),
            auto: AutoLimit::default(),
            last_call: Default::default(),
            gaps: AtomicU32::new(2 * GAPS * FREQUENT),
        }
    }

    /// An update that is lost in a race does no harm.
    pub(crate) fn note_call(&self, priority: Priority, number: u32) {
        let last = self.last_call[priority as usize].swap(number, Relaxed);
        let gap = number.wrapping_sub(last).min(GAPS * FREQUENT);
        let gaps = self.gaps.load(Relaxed);
        self.gaps.store(gaps - gaps / GAPS + gap, Relaxed);
    }

    pub(crate) fn is_frequent(&self) -> bool {
        self.gaps.load(Relaxed) <= GAPS * FREQUENT
    }
}
