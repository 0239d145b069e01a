//! Limits on how many calls run at once and how fast they start.

mod bulkhead;
mod needed;
mod rate;
mod threads;
mod waits;

pub(crate) use bulkhead::{Bulkhead, Place};
pub(crate) use needed::TimeNeeded;
pub(crate) use rate::{Rate, RateLimiter};
pub(crate) use threads::{Job, Threads};
pub(crate) use waits::Wait;
