//! `window_calls`: the last outcomes, however old.

use std::collections::VecDeque;

use super::rules::{Trip, trips_on};
use crate::settings::Values;

/// It holds two bytes for each outcome, and is used under the circuit's lock.
pub(super) struct LastCalls {
    pub(super) size: u32,
    /// That of the outcomes. Each generation starts empty.
    generation: u64,
    /// Whether each failed and was slow, the oldest first.
    outcomes: VecDeque<(bool, bool)>,
    failures: u64,
    slow: u64,
}

impl LastCalls {
    pub(super) fn new(size: u32) -> Self {
        Self { size, generation: 0, outcomes: VecDeque::new(), failures: 0, slow: 0 }
    }

    /// Takes an outcome, and tells whether the circuit trips on it.
    pub(super) fn add(
        &mut self,
        generation: u64,
        failed: bool,
        slow: bool,
        values: &Values,
    ) -> Option<Trip> {
        if generation != self.generation {
            *self = Self { generation, ..Self::new(self.size) };
        }
        let is_full = self.outcomes.len() == self.size as usize;
        if let Some((failed, slow)) = self.outcomes.pop_front_if(|_| is_full) {
            self.failures -= u64::from(failed);
            self.slow -= u64::from(slow);
        }
        self.outcomes.push_back((failed, slow));
        self.failures += u64::from(failed);
        self.slow += u64::from(slow);
        let calls = self.outcomes.len() as u64;
        let due = failed || slow || calls == u64::from(values.min_calls);
        trips_on(values, calls, self.failures, self.slow).filter(|_| due)
    }
}
