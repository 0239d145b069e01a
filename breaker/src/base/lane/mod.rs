//! Counters split by thread, so that calls on different cores write different cache lines.

mod assign;

use crate::base::sync::{AtomicU32, AtomicU64, OnceCell, Ordering};

/// The part of a split counter that a thread writes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Lane {
    pub(crate) index: u8,
    /// No other thread writes this lane, so a load and a store stand in for a locked instruction.
    pub(crate) exclusive: bool,
}

impl Lane {
    /// The only lane of a counter that is not split.
    pub(crate) const SOLE: Self = Self { index: 0, exclusive: false };

    #[inline(always)]
    pub(crate) fn add(self, counter: &AtomicU64, amount: u64) {
        if self.exclusive {
            counter.store(counter.load(Ordering::Relaxed).wrapping_add(amount), Ordering::Release);
        } else {
            counter.fetch_add(amount, Ordering::Release);
        }
    }

    #[inline(always)]
    pub(crate) fn increment(self, counter: &AtomicU32) {
        if self.exclusive {
            counter.store(counter.load(Ordering::Relaxed).wrapping_add(1), Ordering::Release);
        } else {
            counter.fetch_add(1, Ordering::Release);
        }
    }

    #[inline(always)]
    pub(crate) fn update(self, cell: &AtomicU64, change: impl Fn(u64) -> u64) {
        if self.exclusive {
            cell.store(change(cell.load(Ordering::Relaxed)), Ordering::Release);
        } else {
            let _ =
                cell.fetch_update(Ordering::Release, Ordering::Relaxed, |old| Some(change(old)));
        }
    }
}

/// One `T` for each lane, made when a thread first writes it.
pub(crate) struct Lanes<T>(Box<[OnceCell<T>]>);

impl<T> Lanes<T> {
    pub(crate) fn new(count: usize) -> Self {
        Self((0..count).map(|_| OnceCell::new()).collect())
    }

    #[inline(always)]
    pub(crate) fn get_or_make(&self, lane: Lane, make: impl FnOnce() -> T) -> &T {
        self.0[usize::from(lane.index)].get_or_init(make)
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &T> {
        self.0.iter().filter_map(OnceCell::get)
    }
}
