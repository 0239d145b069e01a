//! This process's share of `fleet_rate_per_sec`.
//!
//! Calls read it as it is now, and not as it was when they began, since the rest may have gone to another replica.

use super::rate::Rate;
use crate::base::sync::{AtomicU32, AtomicU64, Ordering};
use crate::base::time::{Nanos, SECOND};

/// What a replica of a fleet takes until Redis has answered.
const BEFORE_FIRST_LEASE: f64 = 0.1;
/// Stands for no share, whose tokens would be infinitely far apart.
const SMALLEST: f64 = 1e-6;
/// The seconds' worth of tokens in all replicas' buckets together. It is just under 5% of five seconds.
const SAVED: f64 = 0.24;

#[derive(Default)]
pub(crate) struct Share {
    /// The bits of an `f64` from 0 to 1.
    fraction: AtomicU64,
    /// How many replicas have a share. It is 0 before the first lease.
    holders: AtomicU32,
    /// The tokens that attempts have asked for since they were last counted.
    demand: AtomicU64,
}

impl Share {
    pub(crate) fn note_demand(&self, tokens: u32) {
        self.demand.fetch_add(tokens.into(), Ordering::Relaxed);
    }

    pub(crate) fn take_demand(&self) -> u64 {
        self.demand.swap(0, Ordering::Relaxed)
    }

    pub(crate) fn is_leased(&self) -> bool {
        self.holders.load(Ordering::Acquire) > 0
    }

    pub(crate) fn fraction(&self, in_fleet: bool) -> f64 {
        match (self.is_leased(), in_fleet) {
            (true, _) => f64::from_bits(self.fraction.load(Ordering::Relaxed)),
            (false, true) => BEFORE_FIRST_LEASE,
            (false, false) => 1.0,
        }
    }

    pub(crate) fn set(&self, fraction: f64, holders: u32) {
        self.fraction.store(fraction.to_bits(), Ordering::Relaxed);
        self.holders.store(holders.max(1), Ordering::Release);
    }

    pub(crate) fn forget(&self) {
        self.holders.store(0, Ordering::Relaxed);
    }

    fn holders(&self) -> f64 {
        self.holders.load(Ordering::Relaxed).max(1).into()
    }

    /// This process's part of the fleet's rate of `whole` a second.
    pub(crate) fn rate(&self, whole: f64, burst: u32, in_fleet: bool) -> Rate {
        let fraction = self.fraction(in_fleet).max(SMALLEST);
        // Each bucket holds at least one token. Where that is more than may be saved, the rate pays for it.
        let spare = SAVED * whole - (self.holders() - 1.0);
        let usable = (whole + spare.min(0.0) / 5.0).max(whole / 2.0);
        Rate::with_tokens(usable * fraction, (1.0 + spare.max(0.0) * fraction).min(burst.into()))
    }

    /// A small share grows with its demand, so its wait for a token says little.
    pub(crate) fn longest_likely_wait(&self, whole: f64) -> Nanos {
        ((self.holders() / whole).max(1.0) * SECOND as f64) as Nanos
    }
}
