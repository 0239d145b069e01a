//! Stale values, the request cache and batches.

mod cache;
mod collapse;
mod outdated;
mod stale;
