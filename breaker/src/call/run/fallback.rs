//! What stands in for a failed call: a stale value, or the fallback's result.

use std::pin::Pin;
use std::task::{Context, Poll};

use crate::base::priority::Priority;
use crate::call::lifecycle::Call;
use crate::call::policy::stale::LastGood;
use crate::call::result::classifier::{Describe, Visit};
use crate::call::result::last_outcome::Step;
use crate::context::{InPriority, InReport};
use crate::error::Failure;

fn text_of<E>(cause: &Failure<E>, describe: Describe<E>) -> Option<String> {
    match cause {
        Failure::Inner(error) => describe(error),
        Failure::Breaker(error) => Some(error.to_string()),
    }
}

/// Keeps the value of a success, or gives the kept one in place of a failure.
pub fn or_stale<T, E>(
    call: &mut Call<'_>,
    step: Step<T, E>,
    last_good: &LastGood<T>,
    describe: Describe<E>,
) -> Step<T, E> {
    let LastGood { key, read, write } = last_good;
    let stored = match &step {
        Step::Done(result) if call.succeeded() => {
            let value = result.as_ref().ok().map(|value| || write(value));
            call.keep_for_stale(key, value.as_ref().map(|value| value as _));
            None
        }
        Step::Done(Ok(_)) => call.answer_with_stale(key, None),
        Step::Failed(cause) => call.answer_with_stale(key, Some(&|| text_of(cause, describe))),
        Step::Done(Err(_)) | Step::Retry => None,
    };
    stored.as_ref().and_then(read).map_or(step, |value| Step::Done(Ok(value)))
}

/// Whether the fallback may run.
#[inline]
pub fn start_fallback<E>(call: &mut Call<'_>, cause: &Failure<E>, describe: Describe<E>) -> bool {
    call.enter_fallback(&|| text_of(cause, describe))
}

/// To be kept while the fallback is called.
#[inline]
pub fn inside_fallback(call: &Call<'_>) -> Option<(InReport, InPriority)> {
    match call.around_fallback() {
        (None, false) => None,
        around => Some(enter(around)),
    }
}

/// The first is dropped first, and so is entered last.
#[inline(never)]
fn enter((priority, is_reported): (Option<Priority>, bool)) -> (InReport, InPriority) {
    let in_priority = InPriority::enter(priority);
    (InReport::hide(is_reported), in_priority)
}

/// The future of an async fallback, ready to be awaited.
#[inline]
pub fn awaited_fallback<F>(call: &mut Call<'_>, future: F) -> InFallback<F> {
    call.prepare_to_wait();
    InFallback { future, around: call.around_fallback() }
}

pin_project_lite::pin_project! {
    /// The future of [`awaited_fallback`].
    pub struct InFallback<F> {
        #[pin]
        future: F,
        around: (Option<Priority>, bool),
    }
}

impl<F: Future> Future for InFallback<F> {
    type Output = F::Output;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        let this = self.project();
        let _entered = enter(*this.around);
        this.future.poll(cx)
    }
}

/// Counts the result of a sync fallback.
#[inline]
pub fn end_fallback<T, E>(
    call: &mut Call<'_>,
    result: Result<T, E>,
    visit: Visit<E>,
) -> Result<T, E> {
    end(call, result, visit, false)
}

/// Counts the result of an async fallback, which may have taken long.
#[inline]
pub fn end_awaited_fallback<T, E>(
    call: &mut Call<'_>,
    result: Result<T, E>,
    visit: Visit<E>,
) -> Result<T, E> {
    end(call, result, visit, true)
}

#[inline]
fn end<T, E>(
    call: &mut Call<'_>,
    result: Result<T, E>,
    visit: Visit<E>,
    was_awaited: bool,
) -> Result<T, E> {
    call.record_fallback(result.is_ok(), was_awaited);
    result.inspect_err(|error| call.pass_on(&|| visit(error, &mut |_| {})))
}
