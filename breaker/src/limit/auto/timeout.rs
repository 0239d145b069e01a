//! The time after which a call is lost, by its deadline or because its caller leaves.

use crate::base::time::{FOREVER, Nanos, seconds};

/// The estimate falls fast and rises slowly, so that about a sixth of the calls have less. One call cannot set it.
const FALL: f64 = 0.9;
const RISE: f64 = 1.02;
/// The longest timeout fades by this factor with each call, and counts only at this multiple of the estimate.
const LONGEST_KEPT: f64 = 0.999;
const LONGER: f64 = 1.4;
/// The callers' patience counts once this share of them leave.
const MANY_LEAVE: f64 = 0.3;
/// With neither, a second stands in, or this many baselines if that is more.
const STAND_IN_BASELINES: f64 = 5.0;

#[derive(Default)]
pub(super) struct Timeout {
    allowed: Option<f64>,
    longest: f64,
    /// The same, of the calls that have a timeout.
    longest_set: f64,
    patience: Option<f64>,
    /// The callers that have lately left, and the sum of the time that they had waited.
    leavers: f64,
    sum_of_waits: f64,
}

impl Timeout {
    pub(super) fn get(&self) -> Option<f64> {
        self.allowed.into_iter().chain(self.patience).reduce(f64::min)
    }

    /// Whatever the callers' patience.
    pub(super) fn allowed(&self) -> Option<f64> {
        self.allowed
    }

    pub(super) fn or_stand_in(&self, baseline: f64) -> f64 {
        self.get().unwrap_or(stand_in(baseline))
    }

    /// The time within which a call should end, however impatient or hurried most callers are.
    pub(super) fn generous(&self, baseline: f64) -> f64 {
        stand_in(baseline).max(self.longest_set)
    }

    pub(super) fn is_longest(&self, allowed: f64) -> bool {
        allowed >= FALL * self.longest && self.allowed.is_some_and(|most| allowed > LONGER * most)
    }

    pub(super) fn add_allowed(&mut self, allowed: Nanos) {
        self.longest = seconds(allowed).max(self.longest * LONGEST_KEPT);
        let set = if allowed == FOREVER { 0.0 } else { seconds(allowed) };
        self.longest_set = set.max(self.longest_set * LONGEST_KEPT);
        self.allowed = match (self.allowed, seconds(allowed.max(1))) {
            (old, _) if allowed == FOREVER && old.is_none_or(|old| old > 1.0) => None,
            (None, new) => Some(new),
            (Some(old), new) => Some(new.clamp(old * FALL, old * RISE)),
        };
    }

    /// It is one of this many recent `ends`.
    pub(super) fn add_leaver(&mut self, waited: f64, ends: f64) {
        (self.leavers, self.sum_of_waits) = (self.leavers + 1.0, self.sum_of_waits + waited);
        if self.leavers > MANY_LEAVE * ends + 1.0 {
            self.patience = Some(self.sum_of_waits / self.leavers);
        }
    }

    pub(super) fn fade(&mut self, kept: f64) {
        (self.leavers, self.sum_of_waits) = (self.leavers * kept, self.sum_of_waits * kept);
    }

    pub(super) fn forget_patience(&mut self) {
        (self.patience, self.leavers, self.sum_of_waits) = (None, 0.0, 0.0);
    }
}

fn stand_in(baseline: f64) -> f64 {
    (STAND_IN_BASELINES * baseline).max(1.0)
}
