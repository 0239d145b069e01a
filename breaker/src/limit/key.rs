//! One key's bulkhead: for `key_max_concurrent`, or for its part of its command's `auto`.

use super::Bulkhead;
use super::auto::{AutoLimit, Controller};
use crate::base::priority::Priority;
use crate::base::sync::{AtomicU32, Ordering::Relaxed};

/// A key with at least one in 12 of its command's calls has enough of them to find its own limit. One with one in 4 of
/// the other keys' calls must do so too, or its overload would set the limit that those share.
const FREQUENT: [u32; 2] = [12, 4];
/// The mean gap between a key's calls goes by about this many of them.
const GAPS: u32 = 8;

/// Each priority is counted apart, so that a flood of low calls does not make a critical key rare.
type ByPriority = [AtomicU32; Priority::ALL.len()];

/// Numbers a command's keyed calls: all of them, and those of the keys that are not frequent among all.
#[derive(Default)]
pub(crate) struct KeyedCalls([ByPriority; FREQUENT.len()]);

/// How often a key's calls come among others.
struct Frequency {
    last_call: ByPriority,
    /// `GAPS` times their mean gap.
    gaps: AtomicU32,
}

impl Frequency {
    fn new(one_in: u32) -> Self {
        Self { last_call: Default::default(), gaps: AtomicU32::new(2 * GAPS * one_in) }
    }

    /// Gives whether the key has one in so many of the `calls`. An update that is lost in a race does no harm.
    fn add_call(&self, calls: &ByPriority, priority: Priority, one_in: u32) -> bool {
        let number = calls[priority as usize].fetch_add(1, Relaxed);
        let last = self.last_call[priority as usize].swap(number, Relaxed);
        let (gap, gaps) = (number.wrapping_sub(last).min(GAPS * one_in), self.gaps.load(Relaxed));
        let gaps = gaps - gaps / GAPS + gap;
        self.gaps.store(gaps, Relaxed);
        gaps <= GAPS * one_in
    }
}

pub(crate) struct KeyLimit {
    pub(crate) bulkhead: Bulkhead,
    pub(crate) auto: AutoLimit,
    frequencies: [Frequency; FREQUENT.len()],
}

impl KeyLimit {
    pub(crate) fn new() -> Self {
        let frequencies = FREQUENT.map(Frequency::new);
        Self { bulkhead: Bulkhead::new(), auto: AutoLimit::default(), frequencies }
    }

    /// Gives whether the key is frequent, and so needs no share of its command's limit.
    pub(crate) fn add_call(&self, calls: &KeyedCalls, priority: Priority) -> bool {
        let is_frequent =
            |rank: usize| self.frequencies[rank].add_call(&calls.0[rank], priority, FREQUENT[rank]);
        // Keys that come in runs, one after another, are each gone before they could find a limit.
        is_frequent(0) || is_frequent(1) && self.auto.ask(Controller::is_settled) == Some(true)
    }
}
