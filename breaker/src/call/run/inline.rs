//! An attempt whose body runs on the caller's task or thread.

use std::panic::{AssertUnwindSafe, RefUnwindSafe, UnwindSafe, catch_unwind};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use crate::base::clock;
use crate::base::timer::Timer;
use crate::call::lifecycle::Call;
use crate::call::result::attempt_result::{AttemptResult, Stop};
use crate::call::result::last_outcome::Release;
use crate::call::waiter::Waiter;

/// Polls a body, and keeps its output for the caller.
pub(super) type PollBody<'a> = &'a mut dyn FnMut(&mut Context<'_>) -> Poll<()>;

/// It only borrows the body. Owning it would double a future's size at each nested command.
pub struct AttemptFuture<'c, 'a, F, H> {
    call: &'c mut Call<'a>,
    last: &'c mut H,
    body: Pin<&'c mut F>,
    timer: Timer,
}

impl<F, H> UnwindSafe for AttemptFuture<'_, '_, F, H> {}
impl<F, H> RefUnwindSafe for AttemptFuture<'_, '_, F, H> {}

/// Waits out any backoff, asks for admission, and runs `body` against the timeout.
#[inline]
pub fn attempt<'c, 'a, F: Future, H>(
    call: &'c mut Call<'a>,
    last: &'c mut H,
    body: Pin<&'c mut F>,
) -> AttemptFuture<'c, 'a, F, H> {
    AttemptFuture { call, last, body, timer: Timer::default() }
}

impl<F: Future, H: Release> Future for AttemptFuture<'_, '_, F, H> {
    type Output = AttemptResult<F::Output>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let Self { call, last, body, timer } = self.get_mut();
        let mut output = None;
        let body = &mut |cx: &mut Context<'_>| {
            body.as_mut().poll(cx).map(|returned| output = Some(returned))
        };
        ready!(poll_attempt(call, *last, timer, body, cx));
        Poll::Ready(output.into())
    }
}

/// Ready once the body is, or the attempt is stopped.
#[inline(never)]
pub(super) fn poll_attempt(
    call: &mut Call<'_>,
    last: &mut dyn Release,
    timer: &mut Timer,
    body: PollBody<'_>,
    cx: &mut Context<'_>,
) -> Poll<()> {
    if !ready!(call.poll_start(last, &mut Waiter::Task(timer, cx))) {
        return Poll::Ready(());
    }
    let (deadline, inherited) = (call.deadline().at(), call.deadline().is_inherited());
    // An enclosing attempt with the same deadline may see its timer fire before this one's.
    let mut overdue =
        timer.has_waited() && (inherited || timer.has_fired()) && clock::now() >= deadline;
    while poll_body(call, body, cx).is_pending() {
        if overdue {
            call.stop(Stop::TimedOut);
            break;
        }
        call.prepare_to_wait();
        ready!(timer.poll(deadline, cx));
        // The deadline passed during that poll. One more lets the calls inside time out first.
        overdue = true;
    }
    Poll::Ready(())
}

/// Ready once the body is, or has panicked.
#[inline(always)]
pub(super) fn poll_body(call: &mut Call<'_>, body: PollBody<'_>, cx: &mut Context<'_>) -> Poll<()> {
    #[cold]
    #[inline(never)]
    fn timed(call: &mut Call<'_>, body: PollBody<'_>, cx: &Context<'_>) -> Poll<()> {
        call.poll_timed(cx, |call, cx| run_inside(call, || body(cx))).unwrap_or(Poll::Ready(()))
    }
    if call.is_timed() {
        return timed(call, body, cx);
    }
    run_inside(call, || body(cx)).unwrap_or(Poll::Ready(()))
}

/// `None` if it has panicked, which stops the attempt.
#[inline(always)]
fn run_inside<R>(call: &mut Call<'_>, piece: impl FnOnce() -> R) -> Option<R> {
    call.inside(|| catch_unwind(AssertUnwindSafe(piece)))
        .map_err(|panic| call.stop_by_panic(panic))
        .ok()
}

/// The same as `attempt` for a plain `fn`, which nothing can time out.
#[inline]
pub fn attempt_blocking<R>(
    call: &mut Call<'_>,
    last: &mut dyn Release,
    body: impl FnOnce() -> R,
) -> AttemptResult<R> {
    if start_blocking(call, last) { make_body(call, body) } else { None }.into()
}

#[inline(never)]
pub(super) fn start_blocking(call: &mut Call<'_>, last: &mut dyn Release) -> bool {
    Waiter::block(|waiter| call.poll_start(last, waiter))
}

/// Runs `make` as a part of the attempt. `None` if it has panicked, which stops the attempt.
#[inline]
pub(crate) fn make_body<R>(call: &mut Call<'_>, make: impl FnOnce() -> R) -> Option<R> {
    #[inline(never)]
    fn run(call: &mut Call<'_>, piece: &mut dyn FnMut()) {
        run_inside(call, piece);
    }
    let (mut make, mut made) = (Some(make), None);
    run(call, &mut || made = make.take().map(|make| make()));
    made
}
