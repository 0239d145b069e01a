//! Every shape of function, run through retry and fallback, with no warning from the expansion.

#![deny(warnings, clippy::pedantic)]
#![forbid(unsafe_code)]

mod bounds;
mod closures;
mod defaults;
mod futures;
mod hygiene;
mod lints;
mod messages;
mod names;
mod neighbours;
mod ownership;
mod parameters;
mod plain;
mod receivers;
mod refusals;
mod spawning;

use support::Fault;

/// Fails in each attempt before this one.
fn until(attempt: u32) -> Result<(), Fault> {
    let number = breaker::attempt().unwrap().number();
    if number < attempt { Err(Fault::Down(number as usize)) } else { Ok(()) }
}

/// Succeeds in the second attempt.
const RETRY: u32 = 2;
/// Fails in every attempt.
const FALL_BACK: u32 = 9;

fn send<F: Future + Send>(future: F) -> F {
    future
}
