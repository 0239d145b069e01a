//! Rolling counts with no lock and no timer.
//!
//! A cell holds a count and the number of the bucket that it belongs to, so a stale cell is
//! recognised when it is next read or written and nothing ever has to sweep the ring.

use crate::base::lane::{Lane, Lanes};
use crate::base::sync::{AtomicU64, Ordering};
use crate::base::time::{Nanos, SECOND, Time};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Shape {
    pub(crate) length: Nanos,
    pub(crate) buckets: u32,
}

/// The window of whatever has no `window_ms` of its own.
pub(crate) const TEN_SECONDS: Shape = Shape { length: 10 * SECOND, buckets: 10 };

/// A bucket: its number, and its place in the ring.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tick {
    number: u32,
    slot: usize,
}

/// `N` counters over the last `shape.length`.
pub(crate) struct Window<const N: usize> {
    shape: Shape,
    /// The length of the ring.
    slots: u32,
    width: Nanos,
    origin: Time,
    /// The last bucket that was worked out, as its number and slot. It spares calls two divisions.
    latest: AtomicU64,
    lanes: Lanes<Box<[[AtomicU64; N]]>>,
}

const SLOT_BITS: u32 = 8;

/// A cell further ahead than this is an ancient one whose bucket number has wrapped round.
const FURTHEST_AHEAD: u32 = 1 << 16;

impl<const N: usize> Window<N> {
    pub(crate) fn new(shape: Shape, lanes: usize, now: Time) -> Self {
        let width = shape.length.div_ceil(u64::from(shape.buckets)).max(1);
        let (slots, latest) = (shape.buckets, AtomicU64::new(0));
        Self { shape, slots, width, origin: now, latest, lanes: Lanes::new(lanes) }
    }

    pub(crate) fn with_spare_bucket(self) -> Self {
        Self { slots: self.shape.buckets + 1, ..self }
    }

    pub(crate) fn shape(&self) -> Shape {
        self.shape
    }

    /// If not, it is written by `Lane::SOLE` alone.
    #[inline]
    pub(crate) fn is_split(&self) -> bool {
        self.lanes.len() > 1
    }

    /// The bucket of `now`. Each `era` lies a whole window after the last, so it starts empty.
    #[inline(always)]
    pub(crate) fn tick(&self, now: Time, era: u64) -> Tick {
        let (mut latest, age) = (self.latest.load(Ordering::Relaxed), now.since(self.origin));
        if age.wrapping_sub((latest >> SLOT_BITS) * self.width) >= self.width {
            latest = self.work_out_bucket(age);
        }
        Tick {
            number: ((latest >> SLOT_BITS) as u32)
                .wrapping_add((era as u32).wrapping_mul(self.shape.buckets)),
            slot: (latest & ((1 << SLOT_BITS) - 1)) as usize,
        }
    }

    #[cold]
    fn work_out_bucket(&self, age: Nanos) -> u64 {
        let number = age / self.width;
        let latest = (number << SLOT_BITS) | (number % u64::from(self.slots));
        self.latest.store(latest, Ordering::Relaxed);
        latest
    }

    /// The time that `sum` speaks of, and at least one bucket's, so that an early rate is not wild.
    pub(crate) fn covered(&self, now: Time) -> Nanos {
        let age = now.since(self.origin);
        age.min(self.width * u64::from(self.shape.buckets - 1) + age % self.width).max(self.width)
    }

    pub(crate) fn end_of_bucket(&self, now: Time) -> Time {
        now + (self.width - now.since(self.origin) % self.width)
    }

    #[inline(always)]
    pub(crate) fn add(&self, lane: Lane, tick: Tick, counter: usize) {
        self.bucket(lane, tick).add(counter);
    }

    #[inline(always)]
    pub(crate) fn bucket(&self, lane: Lane, tick: Tick) -> Bucket<'_, N> {
        let ring = self.lanes.get_or_make(lane, || self.empty_ring());
        Bucket { cells: &ring[tick.slot], number: tick.number, lane }
    }

    /// The share of the current bucket's time that is still to come.
    pub(crate) fn share_to_come(&self, now: Time) -> f64 {
        self.end_of_bucket(now).since(now) as f64 / self.width as f64
    }

    pub(crate) fn sum(&self, tick: Tick) -> [u64; N] {
        self.sum_of_ages(tick, 0..self.shape.buckets)
    }

    /// The counts of the bucket that has just left the window. It needs `with_spare_bucket`.
    pub(crate) fn last_expired(&self, tick: Tick) -> [u64; N] {
        self.sum_of_ages(tick, self.shape.buckets..self.slots)
    }

    fn sum_of_ages(&self, tick: Tick, ages: std::ops::Range<u32>) -> [u64; N] {
        let mut sums = [0; N];
        for bucket in self.lanes.iter().flatten() {
            for (sum, cell) in sums.iter_mut().zip(bucket) {
                let (number, count) = unpack(cell.load(Ordering::Acquire));
                if ages.contains(&tick.number.wrapping_sub(number)) {
                    *sum += u64::from(count);
                }
            }
        }
        sums
    }

    #[cold]
    fn empty_ring(&self) -> Box<[[AtomicU64; N]]> {
        (0..self.slots).map(|_| std::array::from_fn(|_| AtomicU64::new(0))).collect()
    }
}

/// One lane's counters in one bucket.
pub(crate) struct Bucket<'a, const N: usize> {
    cells: &'a [AtomicU64; N],
    number: u32,
    lane: Lane,
}

impl<const N: usize> Bucket<'_, N> {
    #[inline(always)]
    pub(crate) fn add(&self, counter: usize) {
        self.lane.update(&self.cells[counter], |old| {
            let (number, count) = unpack(old);
            match number.wrapping_sub(self.number) {
                0 => old + u64::from(count < u32::MAX),
                // The writer is a whole window late: its count has already expired.
                ..FURTHEST_AHEAD if count > 0 => old,
                _ => pack(self.number, 1),
            }
        });
    }
}

#[inline]
fn pack(number: u32, count: u32) -> u64 {
    u64::from(number) << 32 | u64::from(count)
}

#[inline]
fn unpack(cell: u64) -> (u32, u32) {
    ((cell >> 32) as u32, cell as u32)
}
