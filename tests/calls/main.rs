//! How a call runs: timeouts, results, fallbacks, its own values and closures.

mod builder;
mod classify;
mod fallback;
mod find;
mod own_values;
mod spare_timers;
mod stream;
mod timeout;
mod what_happened;

#[path = "../support/guarded.rs"]
mod guarded;

use guarded::call;
