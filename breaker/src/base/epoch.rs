//! Converts between an `Instant` and a `Time`.
//!
//! Subtracting instants is a chain of calls that costs a quarter of reading the clock, and a call
//! reads it twice. An instant's `Hash` hands over its seconds and nanoseconds for nothing. No
//! platform promises that, so it is checked against subtraction once, and used only if they agree.

use std::hash::{Hash, Hasher};
use std::time::{Duration, Instant};

use once_cell::sync::Lazy;

use super::time::{SECOND, Time, nanos};

/// The origin as a `Time`. It is not zero because a paused clock can stand before the origin.
const ORIGIN_TIME: u64 = 1 << 60;

struct Epoch {
    origin: Instant,
    /// What turns the nanoseconds that `Hash` tells into a `Time`, if it does tell them.
    shortcut: Option<u64>,
}

static EPOCH: Lazy<Epoch> = Lazy::new(|| {
    let origin = Instant::now();
    let agrees = |span: &u64| {
        hashed_nanos(origin + Duration::from_nanos(*span)).wrapping_sub(hashed_nanos(origin))
            == *span
    };
    let trusted = [1, SECOND - 1, SECOND, 987_654_321_123_456_789 / 100].iter().all(agrees);
    Epoch { origin, shortcut: trusted.then(|| ORIGIN_TIME.wrapping_sub(hashed_nanos(origin))) }
});

#[inline(always)]
pub(super) fn time_of(instant: Instant) -> Time {
    match Lazy::get(&EPOCH).and_then(|epoch| epoch.shortcut) {
        Some(offset) => Time(hashed_nanos(instant).wrapping_add(offset)),
        None => time_by_subtraction(instant),
    }
}

#[inline(never)]
fn time_by_subtraction(instant: Instant) -> Time {
    match instant.checked_duration_since(EPOCH.origin) {
        Some(after) => Time(ORIGIN_TIME) + nanos(after),
        None => Time(ORIGIN_TIME.saturating_sub(nanos(EPOCH.origin - instant))),
    }
}

#[inline]
pub(super) fn instant_of(time: Time) -> Instant {
    match time.0.checked_sub(ORIGIN_TIME) {
        Some(after) => EPOCH.origin + Duration::from_nanos(after),
        None => EPOCH.origin - Duration::from_nanos(ORIGIN_TIME - time.0),
    }
}

#[inline(always)]
fn hashed_nanos(instant: Instant) -> u64 {
    let mut fields = Fields(0);
    instant.hash(&mut fields);
    fields.0
}

/// Takes a 64-bit field for seconds and a 32-bit one for nanoseconds.
struct Fields(u64);

impl Hasher for Fields {
    #[inline(always)]
    fn write_u64(&mut self, seconds: u64) {
        self.0 = self.0.wrapping_add(seconds.wrapping_mul(SECOND));
    }

    #[inline(always)]
    fn write_u32(&mut self, nanos: u32) {
        self.0 = self.0.wrapping_add(nanos.into());
    }

    fn write(&mut self, _: &[u8]) {}

    fn finish(&self) -> u64 {
        self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_ways_agree_before_and_after_the_origin() {
        let origin = EPOCH.origin;
        let after = (0..1000).map(|step| origin + Duration::from_nanos(step * 987_654_321_987));
        for instant in after.chain(origin.checked_sub(Duration::from_millis(1500))) {
            assert_eq!(time_of(instant), time_by_subtraction(instant));
            assert_eq!(instant_of(time_of(instant)), instant);
        }
    }
}
