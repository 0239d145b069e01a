//! What a command tells of itself: events, the log, metrics, spans and settings.

mod events;
mod explain;
mod metrics;
mod settings;
mod tracing;

#[path = "../../support/guarded.rs"]
mod guarded;

use guarded::{call, play, start};
