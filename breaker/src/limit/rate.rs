//! A token bucket kept as one number: the time at which it will be full again.

use super::Turns;
use super::warm_up::{Warmth, share_of_rate};
use crate::base::sync::{AtomicU64, Ordering};
use crate::base::time::{Nanos, SECOND, Time};

/// A cost leaves at most this debt beyond an empty bucket, so that one absurd cost does not stop all calls for good.
const LONGEST_DEBT: Nanos = 3600 * SECOND;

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

    /// How long it is until there are `cost` tokens after `ahead` others, or until the bucket is full if it holds fewer.
    fn wait(self, full_at: Time, ahead: u64, cost: u32, now: Time) -> Nanos {
        let wanted =
            self.time_of(ahead).saturating_add(self.time_of(cost.into()).min(self.capacity));
        full_at.since(now).saturating_add(wanted).saturating_sub(self.capacity)
    }

    fn time_of(self, tokens: u64) -> Nanos {
        self.interval.saturating_mul(tokens)
    }

    /// When the bucket is full again, once `cost` more has been taken from it at `now`.
    fn charged(self, full_at: Time, cost: u32, now: Time) -> Time {
        (full_at.max(now) + self.time_of(cost.into())).min(now + self.capacity + LONGEST_DEBT)
    }
}

/// A bucket, and those who wait for its tokens.
#[derive(Default)]
pub(crate) struct Quota {
    pub(crate) bucket: RateLimiter,
    pub(crate) turns: Turns,
}

#[derive(Default)]
pub(crate) struct RateLimiter {
    full_at: AtomicU64,
    warmth: Warmth,
}

impl RateLimiter {
    /// Takes a token, or tells how long it is until the next.
    pub(crate) fn take(&self, now: Time, rate: Rate) -> Result<(), Nanos> {
        self.take_late(1, now, 0, rate)
    }

    /// The same for `cost` tokens, and a caller that may have woken this `late`. The next is not put off by that.
    pub(crate) fn take_late(
        &self,
        cost: u32,
        now: Time,
        late: Nanos,
        rate: Rate,
    ) -> Result<(), Nanos> {
        let warmth = self.warmth(now, rate);
        let rate = rate.at_warmth(warmth);
        let after = |full_at: u64| rate.charged(Time(full_at), cost, Time(now.0 - late));
        let wait = |full_at| rate.wait(Time(full_at), 0, cost, now);
        let take = |full_at| (wait(full_at) == 0).then(|| after(full_at).0);
        let before =
            self.full_at.fetch_update(Ordering::Relaxed, Ordering::Relaxed, take).map_err(wait)?;
        if rate.warm_up > 0 {
            self.warmth.set(warmth, now, after(before));
        }
        Ok(())
    }

    /// For an attempt that has `taken` some tokens, and turns out to `cost` more or fewer.
    pub(crate) fn correct(&self, taken: u32, cost: u32, now: Time, rate: Rate) {
        let warmth = self.warmth(now, rate);
        let rate = rate.at_warmth(warmth);
        let corrected = |full_at: u64| match cost.checked_sub(taken) {
            Some(more) => Some(rate.charged(Time(full_at), more, now).0),
            None => (full_at > now.0)
                .then(|| full_at.saturating_sub(rate.time_of((taken - cost).into())).max(now.0)),
        };
        if self.full_at.fetch_update(Ordering::Relaxed, Ordering::Relaxed, corrected).is_ok() {
            self.warmth.keep(warmth, now, self.full_at());
        }
    }

    /// How long it is until there are `cost` tokens after `ahead` others.
    pub(crate) fn wait(&self, ahead: u64, cost: u32, now: Time, rate: Rate) -> Nanos {
        rate.at_warmth(self.warmth(now, rate)).wait(self.full_at(), ahead, cost, now)
    }

    pub(crate) fn full_at(&self) -> Time {
        Time(self.full_at.load(Ordering::Relaxed))
    }

    pub(crate) fn set_full_at(&self, full_at: Time) {
        self.full_at.store(full_at.0, Ordering::Relaxed);
    }

    /// For a backend that is back. A debt stays.
    pub(crate) fn cool(&self, now: Time) {
        self.warmth.set(0, now, self.full_at().max(now));
    }

    pub(crate) fn forgive_debt(&self, now: Time, rate: Rate) {
        let empty = now + rate.at_warmth(self.warmth(now, rate)).capacity;
        self.full_at.fetch_min(empty.0, Ordering::Relaxed);
    }

    fn warmth(&self, now: Time, rate: Rate) -> Nanos {
        if rate.warm_up == 0 || self.warmth.has_been_idle(now, rate.warm_up, rate.interval) {
            return 0;
        }
        self.warmth.at(now, self.full_at(), rate.warm_up)
    }

    /// Keeps the tokens that were spent, but earns them back at the new rate.
    pub(crate) fn change_rate(&self, now: Time, old: Rate, new: Rate) {
        let before = self.warmth(now, old);
        let warmth = new.inherit_warmth(before, old);
        let at_new_rate = |time| {
            let time = u128::from(time) * u128::from(new.interval) / u128::from(old.interval);
            Nanos::try_from(time).unwrap_or(Nanos::MAX)
        };
        let convert = |full_at| {
            let spent = Time(full_at).since(now);
            let debt = spent.saturating_sub(old.at_warmth(before).capacity);
            let spent = at_new_rate(spent - debt).min(new.at_warmth(warmth).capacity);
            Some((now + spent + at_new_rate(debt).min(LONGEST_DEBT)).0)
        };
        let _ = self.full_at.fetch_update(Ordering::Relaxed, Ordering::Relaxed, convert);
        self.warmth.set(warmth, now, self.full_at());
    }

    /// Keeps the tokens that are left, or the debt, so that a share which grows brings none with it.
    pub(crate) fn change_share(&self, now: Time, old: Rate, new: Rate) {
        let before = self.warmth(now, old);
        let warmth = new.inherit_warmth(before, old);
        let (old, new) = (old.at_warmth(before), new.at_warmth(warmth));
        let convert = |full_at| {
            let left = old.tokens() - Time(full_at).since(now) as f64 / old.interval as f64;
            let missing = ((new.tokens() - left).max(0.0) * new.interval as f64) as Nanos;
            Some((now + missing.min(new.capacity + LONGEST_DEBT)).0)
        };
        let _ = self.full_at.fetch_update(Ordering::Relaxed, Ordering::Relaxed, convert);
        self.warmth.keep(warmth, now, self.full_at());
    }

    pub(crate) fn refill(&self) {
        self.full_at.store(0, Ordering::Relaxed);
    }
}
