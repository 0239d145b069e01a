//! An attempt whose body runs to its end in a task of its own.

use std::future::poll_fn;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::thread;

use tokio::runtime::Handle;
use tokio::sync::oneshot;

use super::judge::Returned;
use crate::base::future::within;
use crate::base::timer::Timer;
use crate::base::{runtime, unwind};
use crate::call::explain::{self, LateResult};
use crate::call::lifecycle::{Call, Spawned};
use crate::call::result::attempt_result::{AttemptResult, Stop};
use crate::call::result::classifier::{Describe, Visit};
use crate::call::result::last_outcome::Release;
use crate::call::waiter::Waiter;
use crate::context::{self, UnansweredTask};
use crate::error::Reason;
use crate::limit::TaskPermit;
use crate::state::CommandState;

type Report<R> = Box<dyn Fn(&CommandState, &R) + Send>;
type Running<R> = (oneshot::Receiver<Delivery<R>>, Spawned, UnansweredTask);

/// Shows that `R` is `Send`, so that a result which is not gives one compiler error.
pub struct Spawner<R>(fn(&mut Call<'_>, &Handle, TaskPermit, TaskBody<R>) -> Running<R>);

impl<R: Send + 'static> Spawner<R> {
    pub(crate) const NEW: Self = Self(spawn);
}

/// A body that has not started.
pub struct TaskBody<R> {
    future: Pin<Box<dyn Future<Output = R> + Send>>,
    report: Report<R>,
}

impl<R: 'static> TaskBody<R> {
    pub(crate) fn new<E: 'static>(
        future: Pin<Box<dyn Future<Output = R> + Send>>,
        error_of: fn(&R) -> Option<&E>,
        describe: Describe<E>,
        visit: Visit<E>,
    ) -> Self {
        let report =
            Box::new(move |command: &CommandState, returned: &R| match error_of(returned) {
                Some(error) => {
                    let error = Returned { error, describe, visit };
                    explain::report_late(command, LateResult::Error(&error));
                }
                None => explain::report_late(command, LateResult::Value),
            });
        Self { future, report }
    }
}

/// A call's body that has started, until an attempt takes its result.
pub struct Task<R>(Option<Running<R>>);

impl<R> UnwindSafe for Task<R> {}
impl<R> RefUnwindSafe for Task<R> {}

impl<R> Task<R> {
    #[allow(missing_docs)]
    pub const NONE: Self = Self(None);
}

/// A body's end on its way to the caller. If nobody takes it, it reports itself, on whichever side it is dropped.
struct Delivery<R> {
    ended: Option<thread::Result<R>>,
    is_taken: bool,
    report: Report<R>,
    command: Arc<CommandState>,
}

impl<R> Drop for Delivery<R> {
    fn drop(&mut self) {
        match &self.ended {
            _ if self.is_taken => {}
            Some(Ok(returned)) => (self.report)(&self.command, returned),
            Some(Err(panic)) => explain::report_late(&self.command, LateResult::Panic(&**panic)),
            None => explain::report_late(&self.command, LateResult::Dropped),
        }
    }
}

/// Spawns `body` and waits for it. If the body of the attempt before still runs, it waits for that one.
///
/// A disabled command spawns its body too, since its author relies on that.
pub async fn attempt_in_task<R>(
    call: &mut Call<'_>,
    last: &mut impl Release,
    task: &mut Task<R>,
    Spawner(spawn): Spawner<R>,
    body: TaskBody<R>,
) -> AttemptResult<R> {
    call.prepare_to_wait();
    let (mut timer, is_retry) = (Timer::default(), task.0.is_some());
    if !is_retry {
        if !poll_fn(|cx| call.poll_start(last, &mut Waiter::Task(&mut timer, cx))).await {
            return None.into();
        }
        match (runtime::current_or_helper(), call.task_permit()) {
            (Some(runtime), Some(permit)) => task.0 = Some(spawn(call, &runtime, permit, body)),
            _ => call.stop(Reason::TooManyTasks.into()),
        }
    }
    let Some((receiver, spawned, _)) = &mut task.0 else { return None.into() };
    let mut received = None;
    poll_fn(|cx| {
        let poll_end = &mut |cx: &mut Context<'_>| {
            Pin::new(&mut *receiver).poll(cx).map(|delivery| received = Some(delivery.ok()))
        };
        match is_retry {
            true => call.poll_earlier_body(spawned, &mut timer, cx, poll_end).map(drop),
            false => poll_body(call, &mut timer, cx, poll_end),
        }
    })
    .await;
    let Some(delivery) = received else { return None.into() };
    if let Some((_, _, unanswered)) = task.0.take() {
        unanswered.answer();
    }
    match delivery.and_then(Delivery::take) {
        Some(Ok(returned)) => return Some(returned).into(),
        Some(Err(panic)) => call.stop_by_panic(panic),
        None => call.stop(Stop::TaskDropped),
    }
    None.into()
}

impl<R> Delivery<R> {
    fn take(mut self) -> Option<thread::Result<R>> {
        self.is_taken = true;
        self.ended.take()
    }
}

fn poll_body(
    call: &mut Call<'_>,
    timer: &mut Timer,
    cx: &mut Context<'_>,
    poll_end: &mut dyn FnMut(&mut Context<'_>) -> Poll<()>,
) -> Poll<()> {
    call.follow_enclosing_deadline();
    let deadline = call.deadline().at();
    let poll = |cx: &mut Context<'_>| call.poll_timed(cx, |_, cx| poll_end(cx));
    if ready!(timer.poll_until(deadline, cx, poll)).is_none() {
        call.stop(Stop::TimedOut);
    }
    Poll::Ready(())
}

fn spawn<R: Send + 'static>(
    call: &mut Call<'_>,
    runtime: &Handle,
    permit: TaskPermit,
    TaskBody { future, report }: TaskBody<R>,
) -> Running<R> {
    let (context, permits) = call.hand_over();
    let mut delivery = Delivery { ended: None, is_taken: false, report, command: call.command() };
    let (sender, receiver) = oneshot::channel();
    runtime.spawn(context.without_deadlines().run(async move {
        let body = within(|| sender.is_closed().then(context::leave_callers), future);
        delivery.ended = Some(unwind::caught(body).await);
        // The permits are free before the caller hears, so that its next call finds them.
        drop(permits);
        drop(sender.send(delivery));
        // A program that waits for its tasks has their late results in its log by then.
        drop(permit);
    }));
    (receiver, call.spawned(), context::begin_task())
}
