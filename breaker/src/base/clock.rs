//! The one place that reads tokio's clock and sets its timers.

use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use once_cell::sync::Lazy;
use tokio::runtime::Handle;
use tokio::task::coop;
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

/// Polls for `deadline`, setting the timer in `slot` only now that somebody has to wait.
#[inline]
pub(crate) fn poll_deadline(
    mut slot: Pin<&mut Option<Sleep>>,
    deadline: Time,
    cx: &mut Context<'_>,
) -> Poll<()> {
    if deadline == Time::NEVER {
        return Poll::Pending;
    }
    match slot.as_mut().as_pin_mut() {
        None => slot.set(Some(sleep_until(deadline))),
        Some(sleep) if sleep.deadline().into_std() != instant_of(deadline) => {
            sleep.reset(instant_of(deadline).into())
        }
        Some(_) => {}
    }
    match slot.as_pin_mut() {
        Some(sleep) if coop::has_budget_remaining() => sleep.poll(cx),
        // A body that spends the task's whole budget on every poll must still time out.
        Some(sleep) => Pin::new(&mut coop::unconstrained(sleep)).poll(cx),
        None => Poll::Pending,
    }
}

/// Ready with what `poll` gives, or with `None` at `deadline`. A ready result wins a tie.
pub(crate) fn poll_until<R>(
    timer: Pin<&mut Option<Sleep>>,
    deadline: Time,
    cx: &mut Context<'_>,
    poll: impl FnOnce(&mut Context<'_>) -> Poll<R>,
) -> Poll<Option<R>> {
    // An enclosing attempt with the same deadline may see its timer fire before this one.
    let overdue = timer.is_some() && now() >= deadline;
    match poll(cx) {
        Poll::Ready(result) => Poll::Ready(Some(result)),
        Poll::Pending if overdue => Poll::Ready(None),
        Poll::Pending => poll_deadline(timer, deadline, cx).map(|()| None),
    }
}

/// Runs `future` until `deadline`. A ready result wins a tie.
pub(crate) async fn timeout_at<F: Future>(deadline: Time, future: F) -> Option<F::Output> {
    let (mut future, mut timer) = (std::pin::pin!(future), std::pin::pin!(None));
    std::future::poll_fn(|cx| {
        poll_until(timer.as_mut(), deadline, cx, |cx| future.as_mut().poll(cx))
    })
    .await
}
