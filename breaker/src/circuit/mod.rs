//! The circuit: admits calls, counts their outcomes and trips. It is handed the time.

mod answer_times;
mod controller;
mod last_calls;
mod machine;
mod methods;
mod open_wait;
mod rules;
mod tripping;

pub(crate) use controller::Circuit;
pub use machine::State;
pub(crate) use machine::Transition;
pub(crate) use methods::Methods;
pub(crate) use rules::{FailureRule, Refusal, Ticket, Trip, Verdict};
pub(crate) use tripping::StuckBody;
