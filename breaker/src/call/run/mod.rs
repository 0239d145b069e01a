//! Runs the user's body, and moves its result. Generic code decides nothing, so that it stays small.

pub(super) mod fallback;
pub(super) mod inline;
pub(super) mod judge;
pub(super) mod race;
pub(super) mod stream;
pub(super) mod task;
pub(super) mod thread;
