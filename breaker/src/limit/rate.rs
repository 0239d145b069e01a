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
}

#[derive(Default)]
pub(crate) struct RateLimiter {
    full_at: AtomicU64,
}

impl RateLimiter {
    /// Takes a token, or tells how long it is until the next.
    pub(crate) fn take(&self, now: Time, rate: Rate) -> Result<(), Nanos> {
        let debt_after = |full_at| Time(full_at).since(now) + rate.interval;
        let take =
            |full_at| (debt_after(full_at) <= rate.capacity).then(|| (now + debt_after(full_at)).0);
        match self.full_at.fetch_update(Ordering::Relaxed, Ordering::Relaxed, take) {
            Ok(_) => Ok(()),
            Err(full_at) => Err(debt_after(full_at) - rate.capacity),
        }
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
