//! A batch runs inside all of its callers at once.

use std::collections::HashSet;

use tracing::Span;

use super::{Frame, TimeLimit};
use crate::base::time::Time;

/// Where one call that joined a batch came from.
pub(crate) struct Caller {
    attempts: Vec<Frame>,
    pub(crate) span: Span,
}

impl Caller {
    pub(crate) fn current() -> Self {
        Self { attempts: super::share_attempts(), span: Span::current() }
    }

    fn time_limit(&self) -> TimeLimit {
        self.attempts.last().map_or(TimeLimit::NONE, |frame| frame.time)
    }
}

/// Each attempt around any of `callers` once, and last a frame for their batch.
pub(super) fn attempts_around(callers: Vec<Caller>, now: Time) -> Vec<Frame> {
    let batch = Frame::no_attempt(time_limit(&callers, now).with_margin(now));
    let mut seen = HashSet::new();
    let frames = callers.into_iter().flat_map(|caller| caller.attempts);
    frames.filter(|frame| seen.insert(frame.inner.id())).chain([batch]).collect()
}

/// The earliest of the callers' limits, but one with little time must not cut the batch short for all.
fn time_limit(callers: &[Caller], now: Time) -> TimeLimit {
    let limits = || callers.iter().map(Caller::time_limit);
    let latest = limits().max_by_key(|limit| limit.inner_deadline).unwrap_or(TimeLimit::NONE);
    let has_enough = |limit: &TimeLimit| {
        limit.deadline.since(now) >= limit.allowed.max(latest.deadline.since(now)).div_ceil(2)
    };
    limits().filter(has_enough).min_by_key(|limit| limit.inner_deadline).unwrap_or(latest)
}
