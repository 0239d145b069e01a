//! The greatest value of the last ten seconds.

use std::sync::atomic::{AtomicU64, Ordering};

use crate::base::time::{SECOND, Time};

/// A cell for each second, with the second above the value, so that a later one is always greater.
#[derive(Default)]
pub(crate) struct Peak([AtomicU64; 10]);

const VALUE_BITS: u32 = 24;
const GREATEST: u64 = (1 << VALUE_BITS) - 1;

impl Peak {
    pub(crate) fn note(&self, value: u64, now: Time) {
        let second = now.0 / SECOND;
        let (cell, new) =
            (&self.0[second as usize % 10], second << VALUE_BITS | value.min(GREATEST));
        if cell.load(Ordering::Relaxed) < new {
            cell.fetch_max(new, Ordering::Relaxed);
        }
    }

    pub(crate) fn get(&self, now: Time) -> u64 {
        let cells = self.0.iter().map(|cell| cell.load(Ordering::Relaxed));
        let recent = cells.filter(|cell| (cell >> VALUE_BITS) + 10 > now.0 / SECOND);
        recent.map(|cell| cell & GREATEST).max().unwrap_or(0)
    }
}
