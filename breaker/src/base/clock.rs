//! The one place that reads tokio's clock and sets its timers.

use std::pin::Pin;
use std::task::{Context, Poll};

use tokio::runtime::Handle;
use tokio::task::coop;
use tokio::time::{Instant, Sleep};

use super::time::Time;
use super::{epoch, runtime};

#[inline(always)]
pub(crate) fn now() -> Time {
    epoch::time_of(Instant::now().into_std())
}

/// Makes a timer, on the helper runtime if the caller is on another executor than tokio.
#[inline]
pub(crate) fn sleep_until(time: Time) -> Sleep {
    // Asking for the task first spares most calls a count on the runtime's shared handle.
    let outside_tokio = tokio::task::try_id().is_none() && Handle::try_current().is_err();
    let _entered = outside_tokio.then(runtime::helper).flatten().map(Handle::enter);
    tokio::time::sleep_until(epoch::instant_of(time).into())
}

/// Polls for `deadline`, creating the timer in `slot` only now that somebody has to wait.
#[inline]
pub(crate) fn poll_deadline(
    mut slot: Pin<&mut Option<Sleep>>,
    deadline: Time,
    cx: &mut Context<'_>,
) -> Poll<()> {
    if deadline == Time::NEVER {
        return Poll::Pending;
    }
    if slot.is_none() {
        slot.set(Some(sleep_until(deadline)));
    }
    match slot.as_pin_mut() {
        Some(sleep) if coop::has_budget_remaining() => sleep.poll(cx),
        // A body that spends the task's whole budget on every poll must still time out.
        Some(sleep) => Pin::new(&mut coop::unconstrained(sleep)).poll(cx),
        None => Poll::Pending,
    }
}

/// Runs `future` until `deadline`. A ready result wins a tie.
pub(crate) async fn timeout_at<F: Future>(deadline: Time, future: F) -> Option<F::Output> {
    let mut future = std::pin::pin!(future);
    let mut timer = std::pin::pin!(None);
    std::future::poll_fn(|cx| match future.as_mut().poll(cx) {
        Poll::Ready(output) => Poll::Ready(Some(output)),
        Poll::Pending => poll_deadline(timer.as_mut(), deadline, cx).map(|()| None),
    })
    .await
}
