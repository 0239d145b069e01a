//! An attempt whose body runs on a thread of its pool.

use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::runtime::Handle;
use tokio::sync::oneshot;

use super::inline::{attempt, attempt_blocking, start_blocking};
use crate::base::future::unless;
use crate::base::park;
use crate::base::time::Time;
use crate::base::timer::Timer;
use crate::call::lifecycle::Call;
use crate::call::result::attempt_result::{AttemptResult, Stop};
use crate::call::result::last_outcome::Release;
use crate::call::waiter::Waiter;
use crate::error::Reason;

pub(crate) type Answer<R> = oneshot::Receiver<std::thread::Result<R>>;

/// The system gave us no thread.
const NO_THREAD: Stop = Stop::Refused(Reason::PoolFull);

/// Runs `body` on a thread of the pool, while the caller's task is free.
pub async fn attempt_on_thread<F>(
    call: &mut Call<'_>,
    last: &mut impl Release,
    mut body: Pin<Box<F>>,
) -> AttemptResult<F::Output>
where
    F: Future<Output: Send> + Send + 'static,
{
    if call.runs_inline() {
        return attempt(call, last, body.as_mut()).await;
    }
    attempt_dispatched(call, last, |call| dispatch(call, body)).await
}

/// The same for a body that `dispatch` sends to its thread.
pub(crate) async fn attempt_dispatched<'a, R>(
    call: &mut Call<'a>,
    last: &mut impl Release,
    dispatch: impl FnOnce(&mut Call<'a>) -> Answer<R>,
) -> AttemptResult<R> {
    #[inline(never)]
    fn poll_start(
        call: &mut Call<'_>,
        last: &mut dyn Release,
        timer: &mut Timer,
        cx: &mut Context<'_>,
    ) -> Poll<bool> {
        call.poll_start(last, &mut Waiter::Task(timer, cx))
    }
    call.prepare_to_wait();
    let mut timer = Timer::default();
    if !poll_fn(|cx| poll_start(call, last, &mut timer, cx)).await {
        return None.into();
    }
    let mut answer = dispatch(call);
    poll_fn(|cx| poll_answer(call, &mut answer, &mut Waiter::Task(&mut timer, cx))).await
}

/// Runs `body` on a thread of the pool, while the caller's thread waits.
pub fn attempt_blocking_on_thread<R: Send + 'static>(
    call: &mut Call<'_>,
    last: &mut dyn Release,
    body: impl FnOnce() -> R + Send + 'static,
) -> AttemptResult<R> {
    if call.runs_inline() {
        return attempt_blocking(call, last, body);
    }
    attempt_blocking_dispatched(call, last, |call| dispatch(call, async { body() }))
}

/// The same for a body that `dispatch` sends to its thread.
pub(crate) fn attempt_blocking_dispatched<'a, R>(
    call: &mut Call<'a>,
    last: &mut dyn Release,
    dispatch: impl FnOnce(&mut Call<'a>) -> Answer<R>,
) -> AttemptResult<R> {
    if !start_blocking(call, last) {
        return None.into();
    }
    let mut answer = dispatch(call);
    Waiter::block(|waiter| poll_answer(call, &mut answer, waiter))
}

fn poll_answer<R>(
    call: &mut Call<'_>,
    answer: &mut Answer<R>,
    waiter: &mut Waiter<'_, '_>,
) -> Poll<AttemptResult<R>> {
    call.follow_enclosing_deadline();
    let (deadline, blocks) = (call.deadline().at(), matches!(waiter, Waiter::Thread));
    let poll = |cx: &mut Context<'_>| match blocks {
        true => Pin::new(&mut *answer).poll(cx),
        false => call.poll_timed(cx, |_, cx| Pin::new(&mut *answer).poll(cx)),
    };
    match ready!(waiter.until(deadline, poll)) {
        Some(Ok(Ok(returned))) => return Poll::Ready(Some(returned).into()),
        Some(Ok(Err(panic))) => call.stop_by_panic(panic),
        Some(Err(_)) => call.stop(NO_THREAD),
        None => call.stop(Stop::TimedOut),
    }
    Poll::Ready(None.into())
}

/// A body for a race, which waits for `body` on its thread. It gives `None` if there is no thread.
pub fn send_to_thread<F>(
    call: &mut Call<'_>,
    body: Pin<Box<F>>,
) -> impl Future<Output = Option<F::Output>> + use<F>
where
    F: Future<Output: Send> + Send + 'static,
{
    inline_or_on_thread(if call.runs_inline() { Ok(body) } else { Err(dispatch(call, body)) })
}

/// For the result of such a body.
pub fn or_no_thread<R>(call: &mut Call<'_>, result: AttemptResult<Option<R>>) -> AttemptResult<R> {
    let returned = result.returned();
    if let Some(None) = returned {
        call.stop(NO_THREAD);
    }
    returned.flatten().into()
}

pub(crate) fn dispatch<F>(call: &mut Call<'_>, body: F) -> Answer<F::Output>
where
    F: Future<Output: Send> + Send + 'static,
{
    let (context, held) = call.hand_over();
    let (body, runtime) = (context.run(body), Handle::try_current().ok());
    let (mut sender, answer) = oneshot::channel();
    call.run_on_thread(Box::new(move || {
        let _runtime = runtime.as_ref().map(Handle::enter);
        let run = || park::block_until(Time::NEVER, unless(sender.closed(), body)).flatten();
        let caught = catch_unwind(AssertUnwindSafe(run)).transpose();
        // The permits are free before the caller hears, so that its next call finds them.
        Box::new(move || {
            drop(held);
            if let Some(caught) = caught {
                let _ = sender.send(caught);
            }
        })
    }));
    answer
}

/// Waits for a body, or for the answer of its thread.
pub(crate) async fn inline_or_on_thread<F: Future>(
    body: Result<F, Answer<F::Output>>,
) -> Option<F::Output> {
    match body {
        Ok(body) => Some(body.await),
        Err(answer) => Some(answer.await.ok()?.unwrap_or_else(|panic| resume_unwind(panic))),
    }
}
