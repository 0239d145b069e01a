//! What a body can learn about the attempt that runs it.

use std::cell::Cell;
use std::time::Duration;

use crate::base::clock;
use crate::base::time::Time;

/// Stands for no attempt. An `Option` would be slower to swap in and out on every poll.
const OUTSIDE: Attempt = Attempt { number: 0, remaining: 0, deadline: Time::NEVER };

thread_local!(static CURRENT: Cell<Attempt> = const { Cell::new(OUTSIDE) });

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
    Some(CURRENT.get()).filter(|attempt| attempt.number > 0)
}

/// One attempt of a call, as [`attempt`] returns it.
#[derive(Clone, Copy, Debug)]
pub struct Attempt {
    pub(super) number: u32,
    pub(super) remaining: u32,
    pub(super) deadline: Time,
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

    #[inline]
    pub(super) fn enter(self) -> Entered {
        Entered(CURRENT.replace(self))
    }
}

pub(super) struct Entered(Attempt);

impl Drop for Entered {
    #[inline]
    fn drop(&mut self) {
        CURRENT.set(self.0);
    }
}

#[inline]
pub(super) fn deadline() -> Time {
    CURRENT.get().deadline
}

thread_local!(static POOL: Cell<usize> = const { Cell::new(0) });

/// The innermost pool in which a body around this code holds a place, or 0.
pub(super) fn enclosing_pool() -> usize {
    POOL.get()
}

pub(super) struct InPool(usize);

impl InPool {
    pub(super) fn enter(pool: usize) -> Self {
        Self(POOL.replace(pool))
    }
}

impl Drop for InPool {
    fn drop(&mut self) {
        POOL.set(self.0);
    }
}
