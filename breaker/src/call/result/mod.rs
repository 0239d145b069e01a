//! How an attempt can end, and what its result means.

pub(super) mod attempt_result;
pub(super) mod call_end;
pub(super) mod classifier;
pub(super) mod last_outcome;
pub(super) mod outcome;
