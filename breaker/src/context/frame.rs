//! A running attempt, as the code inside it sees it.

use std::time::Duration;

use crate::base::clock;
use crate::base::time::Time;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Frame {
    pub(crate) attempt: Attempt,
    /// The pool in which it holds a place, by its address, or 0.
    pub(crate) pool: usize,
}

/// The attempt that is running this code, or `None` outside the body of a command.
///
/// Under nested commands it is the innermost one's. It does not follow `tokio::spawn`.
///
/// ```
/// #[breaker::retry(max_attempts = 3, delay_ms = 0)]
/// fn mirror() -> Result<&'static str, String> {
///     match breaker::attempt().unwrap().number() {
///         1 => Err("the primary is down".into()),
///         _ => Ok("backup"),
///     }
/// }
/// assert_eq!(mirror().unwrap(), "backup");
/// ```
pub fn attempt() -> Option<Attempt> {
    super::enclosing().map(|frame| frame.attempt)
}

/// One attempt of a call, as [`attempt`] returns it.
#[derive(Clone, Copy, Debug)]
pub struct Attempt {
    pub(crate) number: u32,
    pub(crate) remaining: u32,
    pub(crate) deadline: Time,
}

impl Attempt {
    /// Its number, from 1.
    pub fn number(&self) -> u32 {
        self.number
    }

    /// How many more attempts `max_attempts` allows after this one.
    pub fn remaining(&self) -> u32 {
        self.remaining
    }

    /// The time to the nearest deadline: the attempt's, the call's or an enclosing command's.
    /// `None` if there is none.
    pub fn time_left(&self) -> Option<Duration> {
        (self.deadline != Time::NEVER)
            .then(|| Duration::from_nanos(self.deadline.since(clock::now())))
    }
}
