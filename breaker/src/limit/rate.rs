//! A token bucket kept as one number: the time at which it will be full again.

use crate::base::sync::{AtomicU64, Ordering};
use crate::base::time::{Nanos, SECOND, Time};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Rate {
    /// The time that earns one token.
    interval: Nanos,
    /// The time that fills the bucket.
    capacity: Nanos,
}

impl Rate {
    pub(crate) const fn new(per_second: f64, burst: u32) -> Self {
        // Rounded down, so that a second earns all of its tokens.
        let interval = (SECOND as f64 / per_second) as Nanos;
        // The cast saturates, and the cap leaves room to add a moment to it.
        Self { interval, capacity: (interval as f64 * burst as f64).min(1e18) as Nanos }
    }

    /// When the bucket is full again after one more token, or the wait for that token.
    fn spend(self, full_at: u64, now: Time) -> Result<u64, Nanos> {
        let debt = Time(full_at).since(now) + self.interval;
        if debt <= self.capacity { Ok((now + debt).0) } else { Err(debt - self.capacity) }
    }
}

#[derive(Default)]
pub(crate) struct RateLimiter {
    full_at: AtomicU64,
}

impl RateLimiter {
    /// Takes a token, or tells how long it is until the next.
    pub(crate) fn take(&self, now: Time, rate: Rate) -> Result<(), Nanos> {
        let take = |full_at| rate.spend(full_at, now).ok();
        self.full_at
            .fetch_update(Ordering::Relaxed, Ordering::Relaxed, take)
            .or_else(|full_at| rate.spend(full_at, now))
            .map(drop)
    }

    /// What `take` would say, with no token taken.
    pub(crate) fn peek(&self, now: Time, rate: Rate) -> Result<(), Nanos> {
        rate.spend(self.full_at.load(Ordering::Relaxed), now).map(drop)
    }

    /// Keeps the tokens that were spent, but earns them back at the new rate.
    pub(crate) fn change_rate(&self, now: Time, old: Rate, new: Rate) {
        let convert = |full_at| {
            let debt = u128::from(Time(full_at).since(now)) * u128::from(new.interval);
            let debt = (debt / u128::from(old.interval)).min(new.capacity.into());
            Some((now + debt as Nanos).0)
        };
        let _ = self.full_at.fetch_update(Ordering::Relaxed, Ordering::Relaxed, convert);
    }

    pub(crate) fn refill(&self) {
        self.full_at.store(0, Ordering::Relaxed);
    }
}
