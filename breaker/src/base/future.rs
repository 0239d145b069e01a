//! Small combinators that spare the default build a futures crate.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::{Context, Poll};

pin_project_lite::pin_project! {
    /// A future that is polled inside whatever thread-local state `enter` sets up.
    pub(crate) struct Within<F, Enter> {
        #[pin]
        future: F,
        enter: Enter,
    }
}

pub(crate) fn within<F, Guard, Enter: Fn() -> Guard>(enter: Enter, future: F) -> Within<F, Enter> {
    Within { future, enter }
}

impl<F: Future, Guard, Enter: Fn() -> Guard> Future for Within<F, Enter> {
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        let this = self.project();
        let _entered = (this.enter)();
        this.future.poll(cx)
    }
}

/// Runs `future` until `stop` is ready. If that already is, `future` never starts.
pub(crate) async fn unless<F: Future>(stop: impl Future, future: F) -> Option<F::Output> {
    let (mut stop, mut future) = (pin!(stop), pin!(future));
    poll_fn(|cx| match stop.as_mut().poll(cx) {
        Poll::Ready(_) => Poll::Ready(None),
        Poll::Pending => future.as_mut().poll(cx).map(Some),
    })
    .await
}

/// Works through a long list on this task, and lets others run in between. It needs no thread of
/// tokio's blocking pool, which hung calls may have filled just when somebody wants to look.
pub(crate) async fn in_slices<'a, T>(items: &'a [T], mut work: impl FnMut(&'a T)) {
    for (number, slice) in items.chunks(32).enumerate() {
        if number > 0 {
            tokio::task::yield_now().await;
        }
        slice.iter().for_each(&mut work);
    }
}
