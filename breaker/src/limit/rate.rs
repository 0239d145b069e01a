//! A token bucket kept as one number: the time at which it will be full again.

use super::warm_up::{Warmth, share_of_rate};
use crate::base::sync::{AtomicU64, Ordering};
use crate::base::time::{Nanos, SECOND, Time};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Rate {
    /// The time that earns one token.
    interval: Nanos,
    /// The time that fills the bucket.
    capacity: Nanos,
    warm_up: Nanos,
}

impl Rate {
    pub(crate) const fn new(per_second: f64, burst: u32) -> Self {
        Self::with_tokens(per_second, burst as f64)
    }

    pub(super) const fn with_tokens(per_second: f64, tokens: f64) -> Self {
        // Rounded down, so that a second earns all of its tokens.
        let interval = (SECOND as f64 / per_second).min(1e18) as Nanos;
        // The cast saturates, and the cap leaves room to add a moment to it.
        Self { interval, capacity: (interval as f64 * tokens).min(1e18) as Nanos, warm_up: 0 }
    }

    pub(crate) fn with_warm_up(self, warm_up: Nanos) -> Self {
        Self { warm_up, ..self }
    }

    /// The slower of two rates, with the smaller burst.
    pub(crate) fn and(self, other: Self) -> Self {
        let interval = self.interval.max(other.interval);
        let capacity = (interval as f64 * self.tokens().min(other.tokens())).min(1e18) as Nanos;
        Self { interval, capacity: capacity.max(interval), ..self }
    }

    pub(crate) fn per_second(self) -> f64 {
        SECOND as f64 / self.interval as f64
    }

    fn tokens(self) -> f64 {
        self.capacity as f64 / self.interval as f64
    }

    /// A limit that was warm stays so.
    fn inherit_warmth(self, warmth: Nanos, old: Self) -> Nanos {
        if warmth < old.warm_up { warmth.min(self.warm_up) } else { self.warm_up }
    }

    #[inline]
    fn at_warmth(self, warmth: Nanos) -> Self {
        if warmth == self.warm_up {
            return self;
        }
        let interval = (self.interval as f64 / share_of_rate(warmth, self.warm_up)) as Nanos;
        Self { interval, capacity: self.capacity.max(interval), ..self }
    }

    /// How long it is until there is a token after those of `ahead` others.
    fn wait(self, full_at: Time, ahead: u64, now: Time) -> Nanos {
        let wanted = self.interval.saturating_mul(ahead + 1);
        full_at.since(now).saturating_add(wanted).saturating_sub(self.capacity)
    }
}

#[derive(Default)]
pub(crate) struct RateLimiter {
    full_at: AtomicU64,
    warmth: Warmth,
}

impl RateLimiter {
    /// Takes a token, or tells how long it is until the next.
    pub(crate) fn take(&self, now: Time, rate: Rate) -> Result<(), Nanos> {
        self.take_late(now, 0, rate)
    }

    /// The same for a caller that has waited, and may have woken this `late`. The next is not put off by that.
    pub(crate) fn take_late(&self, now: Time, late: Nanos, rate: Rate) -> Result<(), Nanos> {
        let warmth = self.warmth(now, rate);
        let rate = rate.at_warmth(warmth);
        let after = |full_at: u64| Time(full_at.max(now.0 - late)) + rate.interval;
        let wait = |full_at| rate.wait(Time(full_at), 0, now);
        let take = |full_at| (wait(full_at) == 0).then(|| after(full_at).0);
        let before =
            self.full_at.fetch_update(Ordering::Relaxed, Ordering::Relaxed, take).map_err(wait)?;
        if rate.warm_up > 0 {
            self.warmth.set(warmth, now, after(before));
        }
        Ok(())
    }

    /// How long it is until there is a token after those of `ahead` others.
    pub(crate) fn wait(&self, ahead: u64, now: Time, rate: Rate) -> Nanos {
        rate.at_warmth(self.warmth(now, rate)).wait(self.full_at(), ahead, now)
    }

    fn full_at(&self) -> Time {
        Time(self.full_at.load(Ordering::Relaxed))
    }

    fn warmth(&self, now: Time, rate: Rate) -> Nanos {
        if rate.warm_up == 0 || self.warmth.has_been_idle(now, rate.warm_up, rate.interval) {
            return 0;
        }
        self.warmth.at(now, self.full_at(), rate.warm_up)
    }

    /// Keeps the tokens that were spent, but earns them back at the new rate.
    pub(crate) fn change_rate(&self, now: Time, old: Rate, new: Rate) {
        let warmth = new.inherit_warmth(self.warmth(now, old), old);
        let convert = |full_at| {
            let debt = u128::from(Time(full_at).since(now)) * u128::from(new.interval);
            let debt = (debt / u128::from(old.interval)).min(new.at_warmth(warmth).capacity.into());
            Some((now + debt as Nanos).0)
        };
        let _ = self.full_at.fetch_update(Ordering::Relaxed, Ordering::Relaxed, convert);
        self.warmth.set(warmth, now, self.full_at());
    }

    /// Keeps the tokens that are left, so that a share which grows brings none with it.
    pub(crate) fn change_share(&self, now: Time, old: Rate, new: Rate) {
        let before = self.warmth(now, old);
        let warmth = new.inherit_warmth(before, old);
        let (old, new) = (old.at_warmth(before), new.at_warmth(warmth));
        let convert = |full_at| {
            let left = old.tokens() - Time(full_at).since(now) as f64 / old.interval as f64;
            let missing = (new.tokens() - left.max(0.0)).max(0.0);
            Some((now + (missing * new.interval as f64) as Nanos).0)
        };
        let _ = self.full_at.fetch_update(Ordering::Relaxed, Ordering::Relaxed, convert);
        self.warmth.keep(warmth, now, self.full_at());
    }

    pub(crate) fn refill(&self) {
        self.full_at.store(0, Ordering::Relaxed);
    }
}
