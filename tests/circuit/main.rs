//! The circuit: its rules, probes, health checks and keys.

mod circuit;
mod health;
mod key_limit;
mod keys;
mod model;
mod probes;
mod tuning;

#[path = "../support/guarded.rs"]
mod guarded;

use guarded::{call, guarded, play, start};
