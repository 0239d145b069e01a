//! The time after which a call is lost, by its deadline or because its caller leaves.

use super::seconds;
use crate::base::time::{FOREVER, Nanos};

/// The estimate falls fast and rises slowly, so that about a sixth of the calls have less. One call cannot set it.
const FALL: f64 = 0.9;
const RISE: f64 = 1.02;
/// The callers' patience counts once this share of them leave.
const MANY_LEAVE: f64 = 0.3;
/// With neither, a second stands in, or this many baselines if that is more.
const STAND_IN_BASELINES: f64 = 5.0;

#[derive(Default)]
pub(super) struct Timeout {
    allowed: Option<f64>,
    patience: Option<f64>,
    /// The callers that have lately left, and the sum of the time that they had waited.
    leavers: f64,
    sum_of_waits: f64,
}

impl Timeout {
    pub(super) fn get(&self) -> Option<f64> {
        self.allowed.into_iter().chain(self.patience).reduce(f64::min)
    }

    pub(super) fn or_stand_in(&self, baseline: f64) -> f64 {
        self.get().unwrap_or((STAND_IN_BASELINES * baseline).max(1.0))
    }

    pub(super) fn add_allowed(&mut self, allowed: Nanos) {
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
        *self = Self { allowed: self.allowed, ..Self::default() };
    }
}
