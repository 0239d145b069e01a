//! The circuit: admits calls, counts their outcomes and trips. It is handed the time.

mod controller;
mod machine;
mod rules;

pub(crate) use controller::{Circuit, StuckBody};
pub use machine::State;
pub(crate) use machine::Transition;
pub(crate) use rules::{Refusal, Ticket, Verdict};
