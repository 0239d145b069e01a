//! The one place that reads tokio's clock and sets its timers.

use std::time::Duration;

use once_cell::sync::Lazy;
use tokio::runtime::Handle;
use tokio::time::{Instant, Sleep};

use super::runtime;
use super::time::{Time, nanos};

static ORIGIN: Lazy<std::time::Instant> = Lazy::new(std::time::Instant::now);

/// The origin as a `Time`. It is not zero because a paused clock can stand before the origin.
const ORIGIN_TIME: u64 = 1 << 60;

#[inline(always)]
pub(crate) fn now() -> Time {
    let now = Instant::now().into_std();
    match now.checked_duration_since(*ORIGIN) {
        Some(after) => Time(ORIGIN_TIME) + nanos(after),
        None => Time(ORIGIN_TIME.saturating_sub(nanos(*ORIGIN - now))),
    }
}

#[inline]
fn instant_of(time: Time) -> std::time::Instant {
    match time.0.checked_sub(ORIGIN_TIME) {
        Some(after) => *ORIGIN + Duration::from_nanos(after),
        None => *ORIGIN - Duration::from_nanos(ORIGIN_TIME - time.0),
    }
}

/// Makes a timer, on the helper runtime if the caller is on another executor than tokio.
#[inline]
pub(crate) fn sleep_until(time: Time) -> Sleep {
    // Asking for the task first spares most calls a count on the runtime's shared handle.
    let outside_tokio = tokio::task::try_id().is_none() && Handle::try_current().is_err();
    let _entered = outside_tokio.then(runtime::helper).flatten().map(Handle::enter);
    tokio::time::sleep_until(instant_of(time).into())
}
