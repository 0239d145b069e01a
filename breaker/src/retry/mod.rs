//! How long to wait before another attempt, and whether one can be afforded.

mod backoff;
mod budget;
mod hedge;

pub(crate) use backoff::Backoff;
pub(crate) use budget::Budget;
pub(crate) use hedge::{Hedges, KeyHedges};
