//! When a command or a key hedges, and how often it may.

use std::collections::VecDeque;

use crate::base::lane::Lane;
use crate::base::sync::{AtomicU32, AtomicU64, Mutex, Ordering::Relaxed};
use crate::base::time::{Nanos, SECOND, Time};
use crate::base::window::{TEN_SECONDS, Window};

const CALLS: usize = 0;
const HEDGES: usize = 1;

/// A key's percentile goes by this many of its last attempts, since a histogram for each key would be too large.
const KEY_DURATIONS: usize = 100;
/// It is rounded up by one part in so many, as a histogram's is, so that a steady latency starts no hedge.
const ROUNDING: u64 = 20;

/// Keys may be hosts that differ in speed.
pub(crate) struct KeyHedges {
    pub(crate) hedges: Hedges,
    durations: Mutex<VecDeque<Nanos>>,
}

impl KeyHedges {
    pub(crate) fn new(now: Time) -> Self {
        Self { hedges: Hedges::new(1, now), durations: Mutex::default() }
    }

    pub(crate) fn add(&self, took: Nanos) {
        let mut durations = self.durations.lock();
        if durations.len() == KEY_DURATIONS {
            durations.pop_front();
        }
        durations.push_back(took);
    }

    /// A duration that `percent` of the last ones stayed below, if there are at least `fewest`.
    pub(crate) fn percentile(&self, percent: f64, fewest: u64) -> Option<Nanos> {
        let mut durations: Vec<_> = {
            let durations = self.durations.lock();
            (durations.len() as u64 >= fewest).then(|| durations.iter().copied().collect())?
        };
        let rank = (durations.len() as f64 * percent / 100.0).ceil() as usize;
        let index = rank.clamp(1, durations.len()) - 1;
        let duration = *durations.select_nth_unstable(index).1;
        Some(duration + duration / ROUNDING)
    }
}

pub(crate) struct Hedges {
    window: Window<2>,
    /// Makes the check and the debit of the budget one step.
    spending: Mutex<()>,
    percentile: AtomicU64,
    percentile_until: AtomicU64,
    lost_in_a_row: AtomicU32,
}

impl Hedges {
    pub(crate) fn new(lanes: usize, now: Time) -> Self {
        Self {
            window: Window::new(TEN_SECONDS, lanes, now),
            spending: Mutex::new(()),
            percentile: AtomicU64::new(0),
            percentile_until: AtomicU64::new(0),
            lost_in_a_row: AtomicU32::new(0),
        }
    }

    fn own(&self, lane: Lane) -> Lane {
        if self.window.is_split() { lane } else { Lane::SOLE }
    }

    pub(crate) fn earn(&self, now: Time, lane: Lane) {
        self.window.add(self.own(lane), self.window.tick(now, 0), CALLS);
    }

    /// Spends from the budget if there is room and `start` then succeeds. It rounds up, so that a
    /// quiet command can hedge too.
    pub(crate) fn spend(
        &self,
        percent: u32,
        now: Time,
        lane: Lane,
        start: impl FnOnce() -> bool,
    ) -> bool {
        let (_spending, tick) = (self.spending.lock(), self.window.tick(now, 0));
        let [calls, hedges] = self.window.sum(tick);
        let started = hedges * 100 < calls * u64::from(percent) && start();
        if started {
            self.window.add(self.own(lane), tick, HEDGES);
        }
        started
    }

    /// What `work_out` gave, at most a quarter of a second ago.
    pub(crate) fn percentile(
        &self,
        now: Time,
        work_out: impl FnOnce() -> Option<Nanos>,
    ) -> Option<Nanos> {
        if now.0 >= self.percentile_until.load(Relaxed) {
            self.percentile.store(work_out()?, Relaxed);
            self.percentile_until.store((now + SECOND / 4).0, Relaxed);
        }
        Some(self.percentile.load(Relaxed))
    }

    pub(crate) fn lost_in_a_row(&self) -> u32 {
        self.lost_in_a_row.load(Relaxed)
    }

    pub(crate) fn first_attempt_lost(&self) {
        self.lost_in_a_row.fetch_add(1, Relaxed);
    }

    pub(crate) fn first_attempt_answered(&self) {
        if self.lost_in_a_row() != 0 {
            self.lost_in_a_row.store(0, Relaxed);
        }
    }
}
