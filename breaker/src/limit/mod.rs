//! Limits on how many calls run at once and how fast they start.

pub(crate) mod auto;
mod bulkhead;
mod give_way;
mod key;
mod queue;
mod rate;
mod recovery;
pub(crate) mod runtime;
mod share;
mod standing;
mod tasks;
mod threads;
mod turns;
mod waits;
mod warm_up;

pub(crate) use bulkhead::{Arrival, Bulkhead, Permit};
pub(crate) use give_way::{InnerWaitLimit, TimeNeeded, WaitLimits};
pub(crate) use key::{KeyLimit, KeyedCalls};
pub(crate) use queue::Queue;
pub(crate) use rate::{Quota, Rate, RateLimiter};
pub(crate) use recovery::Recovery;
pub(crate) use share::Share;
pub(crate) use tasks::{MOST_TASKS, TaskPermit, Tasks};
pub(crate) use threads::{Job, Threads};
pub(crate) use turns::{Spot, Turn, Turns};
pub(crate) use waits::{Resource, Wait};
