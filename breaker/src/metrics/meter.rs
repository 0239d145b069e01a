//! Records counts and durations without a lock.

use std::array;
use std::sync::Arc;

use super::histogram::{BINS, Histogram, LatencyHistogram, bin_of, bound_of_percentile};
use crate::base::lane::{Lane, Lanes};
use crate::base::sync::{AtomicU32, AtomicU64, Ordering};
use crate::base::time::{Nanos, Time};
use crate::base::window::{Shape, Window};

/// One lane's counts since the start.
#[repr(align(64))]
struct Totals<const N: usize> {
    counters: [AtomicU64; N],
    started: AtomicU64,
    ended: AtomicU64,
    sum_micros: AtomicU64,
    slots: [AtomicU64; LatencyHistogram::BOUNDS_MS.len() + 1],
    /// They wrap round; only differences are read.
    bins: [AtomicU32; BINS],
}

impl<const N: usize> Totals<N> {
    #[inline(always)]
    fn end(&self, lane: Lane, took: Option<Nanos>) {
        lane.add(&self.ended, 1);
        if let Some(took) = took {
            lane.add(&self.sum_micros, (took + 500) / 1000);
            lane.add(&self.slots[LatencyHistogram::slot_of(took)], 1);
            lane.increment(&self.bins[bin_of(took)]);
        }
    }

    #[cold]
    fn boxed() -> Box<Self> {
        Box::new(Self {
            counters: array::from_fn(|_| AtomicU64::new(0)),
            started: AtomicU64::new(0),
            ended: AtomicU64::new(0),
            sum_micros: AtomicU64::new(0),
            slots: array::from_fn(|_| AtomicU64::new(0)),
            bins: array::from_fn(|_| AtomicU32::new(0)),
        })
    }
}

/// Recent durations are the totals less a mark, and a mark is set each quarter of the window.
const MARKS: u64 = 4;

/// `N` counters and a distribution of durations, in total and over a rolling window.
///
/// The first `SPLIT` have a window in each lane. The rest are rare, and share one to save memory.
pub(crate) struct Meter<const N: usize, const SPLIT: usize = N> {
    totals: Arc<Lanes<Box<Totals<N>>>>,
    window: Window<SPLIT>,
    shared_window: Window<N>,
    marks: Box<[[AtomicU32; BINS]]>,
    origin: Time,
    /// The end of the quarter whose start was marked last.
    marked_until: AtomicU64,
}

impl<const N: usize, const SPLIT: usize> Meter<N, SPLIT> {
    pub(crate) fn new(shape: Shape, now: Time) -> Self {
        Self::over(Arc::new(Lanes::new(Lane::count())), shape, now)
    }

    /// The same totals, with an empty window of another shape.
    pub(crate) fn reshaped(&self, shape: Shape, now: Time) -> Self {
        Self::over(Arc::clone(&self.totals), shape, now)
    }

    fn over(totals: Arc<Lanes<Box<Totals<N>>>>, shape: Shape, now: Time) -> Self {
        let meter = Self {
            totals,
            window: Window::new(shape, Lane::count(), now).with_spare_bucket(),
            shared_window: Window::new(shape, 1, now).with_spare_bucket(),
            marks: (0..MARKS).map(|_| array::from_fn(|_| AtomicU32::new(0))).collect(),
            origin: now,
            marked_until: AtomicU64::new((now + shape.length / MARKS).0),
        };
        meter.mark(0..MARKS);
        meter
    }

    pub(crate) fn shape(&self) -> Shape {
        self.window.shape()
    }

    #[inline(always)]
    pub(crate) fn count(&self, lane: Lane, now: Time, counter: usize) {
        self.count_all(lane, now, [counter]);
    }

    #[inline(always)]
    pub(crate) fn count_all<const K: usize>(&self, lane: Lane, now: Time, counters: [usize; K]) {
        let totals = self.totals.get_or_make(lane, Totals::boxed);
        let bucket = self.window.bucket(lane, self.window.tick(now, 0));
        for counter in counters {
            lane.add(&totals.counters[counter], 1);
            if counter < SPLIT {
                bucket.add(counter);
            } else {
                self.count_shared(now, counter);
            }
        }
    }

    #[inline(never)]
    fn count_shared(&self, now: Time, counter: usize) {
        self.shared_window.add(Lane::SOLE, self.window.tick(now, 0), counter);
    }

    #[inline(always)]
    pub(crate) fn start(&self, lane: Lane) {
        lane.add(&self.totals.get_or_make(lane, Totals::boxed).started, 1);
    }

    /// Ends what `start` began. Without `took` it leaves no duration.
    #[inline(always)]
    pub(crate) fn end(&self, lane: Lane, now: Time, took: Option<Nanos>) {
        if now.0 >= self.marked_until.load(Ordering::Relaxed) {
            self.mark_up_to(now);
        }
        self.totals.get_or_make(lane, Totals::boxed).end(lane, took);
    }

    fn quarter_length(&self) -> Nanos {
        self.shape().length / MARKS
    }

    fn quarter(&self, time: Time) -> u64 {
        time.since(self.origin) / self.quarter_length()
    }

    #[cold]
    fn mark_up_to(&self, now: Time) {
        let current = self.quarter(now);
        let until = self.origin + (current + 1) * self.quarter_length();
        let first_unmarked =
            self.quarter(Time(self.marked_until.fetch_max(until.0, Ordering::Relaxed)));
        self.mark(first_unmarked.max((current + 1).saturating_sub(MARKS))..current + 1);
    }

    fn mark(&self, quarters: std::ops::Range<u64>) {
        let bins = self.bins();
        for quarter in quarters {
            for (mark, total) in self.marks[(quarter % MARKS) as usize].iter().zip(bins) {
                mark.store(total, Ordering::Release);
            }
        }
    }

    fn bins(&self) -> [u32; BINS] {
        let mut sums = [0_u32; BINS];
        for totals in self.totals.iter() {
            for (sum, bin) in sums.iter_mut().zip(&totals.bins) {
                *sum = sum.wrapping_add(bin.load(Ordering::Acquire));
            }
        }
        sums
    }

    fn sum(&self, counter: impl Fn(&Totals<N>) -> &AtomicU64) -> u64 {
        self.totals.iter().map(|totals| counter(totals).load(Ordering::Acquire)).sum()
    }

    pub(crate) fn totals(&self) -> [u64; N] {
        array::from_fn(|counter| self.sum(|totals| &totals.counters[counter]))
    }

    pub(crate) fn recent(&self, now: Time) -> [u64; N] {
        let tick = self.window.tick(now, 0);
        let mut counts = self.shared_window.sum(tick);
        counts[..SPLIT].copy_from_slice(&self.window.sum(tick));
        counts
    }

    /// What `recent` lacks of a whole window while its last bucket fills: a share of the one before its first.
    pub(crate) fn expiring(&self, now: Time) -> [u64; N] {
        let (expired, share) =
            (self.window.last_expired(self.window.tick(now, 0)), self.window.share_to_come(now));
        array::from_fn(|at| {
            expired.get(at).map_or(0, |count| (*count as f64 * share).round() as u64)
        })
    }

    pub(crate) fn covered(&self, now: Time) -> Nanos {
        self.window.covered(now)
    }

    /// Read in this order, it never exceeds a limit that the calls kept to.
    pub(crate) fn in_flight(&self) -> u64 {
        let started = self.sum(|totals| &totals.started);
        started.saturating_sub(self.sum(|totals| &totals.ended))
    }

    fn recent_bins(&self, now: Time) -> [u32; BINS] {
        let after_current = self.quarter(now) + 1;
        let first_unmarked = self.quarter(Time(self.marked_until.load(Ordering::Relaxed)));
        if after_current >= first_unmarked + MARKS {
            return [0; BINS];
        }
        // The mark is read first, so that the totals cannot be behind it.
        let oldest = &self.marks[(after_current % MARKS) as usize];
        let oldest: [u32; BINS] = array::from_fn(|bin| oldest[bin].load(Ordering::Acquire));
        let totals = self.bins();
        array::from_fn(|bin| totals[bin].wrapping_sub(oldest[bin]))
    }

    pub(crate) fn recent_durations(&self, now: Time) -> Histogram {
        Histogram::of_bins(self.recent_bins(now))
    }

    /// Of the recent durations, or of all if fewer than `fewest` are recent.
    pub(crate) fn percentile(&self, percent: f64, fewest: u64, now: Time) -> Option<Nanos> {
        let of = |bins| bound_of_percentile(&bins, percent, fewest);
        of(self.recent_bins(now)).or_else(|| of(self.bins()))
    }
}

/// All durations since the start, of a meter with any number of counters.
pub(crate) trait Durations {
    fn histogram(&self) -> LatencyHistogram;
    fn all_bins(&self) -> Histogram;
}

impl<const N: usize, const SPLIT: usize> Durations for Meter<N, SPLIT> {
    fn all_bins(&self) -> Histogram {
        Histogram::of_bins(self.bins())
    }

    fn histogram(&self) -> LatencyHistogram {
        LatencyHistogram {
            counts: array::from_fn(|slot| self.sum(|totals| &totals.slots[slot])),
            sum_micros: self.sum(|totals| &totals.sum_micros),
        }
    }
}
