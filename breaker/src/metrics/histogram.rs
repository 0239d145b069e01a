//! Distributions of durations in a fixed number of bins.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::base::time::{MILLISECOND, Nanos};

/// Durations are binned in units of 128 ns.
const UNIT_BITS: u32 = 7;
/// Sixteen bins to each doubling put a bin's middle within 3.2% of all that it holds.
const STEP_BITS: u32 = 4;
const STEPS: usize = 1 << STEP_BITS;
/// Enough for 36 minutes; anything longer falls into the last.
pub(crate) const BINS: usize = 31 * STEPS;

#[inline]
pub(super) fn bin_of(duration: Nanos) -> usize {
    let units = duration >> UNIT_BITS;
    let shift = (units | STEPS as u64).ilog2() - STEP_BITS;
    (shift as usize * STEPS + (units >> shift) as usize).min(BINS - 1)
}

fn middle_of(bin: usize) -> Nanos {
    let shift = (bin / STEPS).saturating_sub(1);
    let width = 1 << (shift as u32 + UNIT_BITS);
    if bin == 0 { 0 } else { (bin - shift * STEPS) as Nanos * width + width / 2 }
}

/// A duration that `percent` of those in `bins` stayed below, if there are at least `fewest`.
pub(super) fn bound_of_percentile(bins: &[u32; BINS], percent: f64, fewest: u64) -> Option<Nanos> {
    let count: u64 = bins.iter().copied().map(u64::from).sum();
    let (rank, mut seen) = ((count as f64 * percent / 100.0).ceil() as u64, 0);
    let reached = bins.iter().position(|count| {
        seen += u64::from(*count);
        seen >= rank
    });
    reached.filter(|_| count >= fewest).map(|bin| middle_of(bin).midpoint(middle_of(bin + 1)))
}

/// The count of each bin that is not empty. Histograms of several processes add up exactly.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Histogram(pub(crate) BTreeMap<u16, u64>);

impl Histogram {
    pub(crate) fn count(&self) -> u64 {
        self.0.values().sum()
    }

    pub(crate) fn add(&mut self, duration: Nanos) {
        *self.0.entry(bin_of(duration) as u16).or_default() += 1;
    }

    pub(crate) fn percentile(&self, percent: f64) -> Nanos {
        let rank = (self.count() as f64 * percent.clamp(0.0, 100.0) / 100.0).ceil() as u64;
        let mut seen = 0;
        let reached = self.0.iter().find(|(_, count)| {
            seen += **count;
            seen >= rank
        });
        reached.map_or(0, |(bin, _)| middle_of(usize::from(*bin)))
    }

    /// Each duration with the number that has been added since `before`. Both are of bins that wrap round.
    pub(crate) fn since(&self, before: &Self) -> impl Iterator<Item = (Nanos, u32)> {
        let added = self.0.iter().map(|(bin, count)| {
            let before = before.0.get(bin).copied().unwrap_or(0);
            (middle_of(usize::from(*bin)), count.wrapping_sub(before) as u32)
        });
        added.filter(|(_, count)| *count > 0)
    }

    pub(super) fn of_bins(bins: [u32; BINS]) -> Self {
        Self((0..).zip(bins.map(u64::from)).filter(|(_, count)| *count > 0).collect())
    }

    pub(crate) fn mean(&self) -> Nanos {
        let weigh =
            |(bin, count): (&u16, &u64)| middle_of(usize::from(*bin)) as f64 * *count as f64;
        (self.0.iter().map(weigh).sum::<f64>() / self.count().max(1) as f64) as Nanos
    }
}

/// A distribution of durations, within 5% from 2 µs to 36 minutes. All zero while it is empty.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Latency {
    /// The number of durations.
    pub count: u64,
    /// The mean.
    pub mean: Duration,
    /// The median.
    pub p50: Duration,
    /// The 90th percentile.
    pub p90: Duration,
    /// The 99th percentile.
    pub p99: Duration,
    /// The longest.
    pub max: Duration,
    pub(crate) histogram: Histogram,
}

impl Latency {
    pub(crate) fn of(histogram: Histogram) -> Self {
        let at = |percent| Duration::from_nanos(histogram.percentile(percent));
        Self {
            count: histogram.count(),
            mean: Duration::from_nanos(histogram.mean()),
            p50: at(50.0),
            p90: at(90.0),
            p99: at(99.0),
            max: at(100.0),
            histogram,
        }
    }

    /// The duration that `percent` of them, from 0 to 100, did not exceed.
    pub fn percentile(&self, percent: f64) -> Duration {
        Duration::from_nanos(self.histogram.percentile(percent))
    }
}

impl std::fmt::Debug for Latency {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Latency")
            .field("count", &self.count)
            .field("mean", &self.mean)
            .field("p50", &self.p50)
            .field("p90", &self.p90)
            .field("p99", &self.p99)
            .field("max", &self.max)
            .finish()
    }
}

/// All durations since the process started, in buckets as Prometheus has them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LatencyHistogram {
    /// One for each of `BOUNDS_MS`, and one for all that is longer.
    pub(super) counts: [u64; Self::BOUNDS_MS.len() + 1],
    pub(super) sum_micros: u64,
}

impl LatencyHistogram {
    /// Each bound from 1 ms to 30 s, with the number of durations that did not exceed it.
    pub fn buckets(&self) -> impl Iterator<Item = (Duration, u64)> + use<> {
        Self::BOUNDS_MS.into_iter().zip(self.counts).scan(0, |within, (bound, count)| {
            *within += count;
            Some((Duration::from_millis(bound), *within))
        })
    }

    /// The number of durations, those beyond the last bound included.
    pub fn count(&self) -> u64 {
        self.counts.iter().sum()
    }

    /// Their sum.
    pub fn sum(&self) -> Duration {
        Duration::from_micros(self.sum_micros)
    }

    pub(crate) const BOUNDS_MS: [u64; 13] =
        [1, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000, 30_000];

    #[inline]
    pub(super) fn slot_of(duration: Nanos) -> usize {
        Self::BOUNDS_MS.iter().take_while(|bound| duration > **bound * MILLISECOND).count()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_duration_in_range_is_within_five_percent_of_its_bin() {
        let mut duration = 2_000;
        while duration < 36 * 60 * 1000 * MILLISECOND {
            let error = middle_of(bin_of(duration)).abs_diff(duration) as f64 / duration as f64;
            assert!(error < 0.05, "{duration} ns is off by {error}");
            duration += duration / 500;
        }
        assert_eq!(bin_of(Nanos::MAX), BINS - 1);
    }
}
