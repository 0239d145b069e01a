//! What became of the outermost calls inside some code.

use std::pin::Pin;
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll};
use std::time::Duration;

use super::local::{self, Entered};
use crate::base::cold::Cold;
use crate::base::sync::Mutex;

/// Gives the output of `future`, and what became of the command call inside it.
///
/// ```
/// #[breaker::circuit_breaker(stale(for_ms = 60_000), default_fallback = || 0)]
/// async fn price(item: u64) -> std::io::Result<u32> {
///     Ok(3)
/// }
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() {
/// let (price, report) = breaker::report(price(7)).await;
/// assert!(!report.fell_back() && report.stale_age().is_none());
/// # }
/// ```
///
/// The report leaves out the commands inside that call's body, rules or fallback. Of several calls, side by side or one after
/// another, it is the sum. It does not follow `tokio::spawn`, so put it inside that.
pub fn report<F: Future>(future: F) -> impl Future<Output = (F::Output, CallReport)> {
    Reported { future, reporter: Reporter::default() }
}

/// The same as [`report`] for plain functions, as in `report_blocking(|| read_file(path))`.
pub fn report_blocking<R>(call: impl FnOnce() -> R) -> (R, CallReport) {
    let reporter = Reporter::default();
    let _entered = reporter.enter();
    (call(), reporter.report())
}

/// What became of a call, as [`report`] gives it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CallReport {
    pub(crate) attempts: u32,
    pub(crate) timeouts: u32,
    pub(crate) fell_back: bool,
    pub(crate) stale_age: Option<Duration>,
}

impl CallReport {
    /// The attempts whose body began, hedges included. With 0 the call has done nothing.
    pub fn attempts(&self) -> u32 {
        self.attempts
    }

    /// Those of them that timed out. The backend may have done their work.
    pub fn timeouts(&self) -> u32 {
        self.timeouts
    }

    /// Whether the output is the fallback's.
    pub fn fell_back(&self) -> bool {
        self.fell_back
    }

    /// The age of the output, if it is a stale value.
    pub fn stale_age(&self) -> Option<Duration> {
        self.stale_age
    }
}

/// Calls write to it as they go, so it is right even for one that is dropped.
#[derive(Clone, Default)]
pub(crate) struct Reporter(Arc<Shared>);

#[derive(Default)]
struct Shared {
    report: Mutex<CallReport>,
    /// Of a `report` around this one.
    outer: OnceLock<Option<Reporter>>,
}

/// A reporter, and the number of attempts that were around the code, and around a running rule, when it was given.
pub(super) struct GivenReporter(Reporter, usize, Option<usize>);

impl Reporter {
    /// The one for a call that begins here.
    pub(crate) fn current() -> Option<Self> {
        let outermost = |context: &mut super::Context| {
            let GivenReporter(reporter, depth, judged_at) = context.reporter.as_ref()?;
            (*depth == context.attempts.len() && *judged_at == super::frame::judged_at())
                .then(|| reporter.clone())
        };
        super::with(outermost).flatten()
    }

    pub(crate) fn note(&self, change: &dyn Fn(&mut CallReport)) {
        let all = std::iter::successors(Some(self), |inner| inner.0.outer.get()?.as_ref());
        all.for_each(|reporter| change(&mut reporter.0.report.lock()));
    }

    fn enter(&self) -> InReport {
        self.0.outer.get_or_init(Self::current);
        InReport::replace(Some(self.clone()))
    }

    fn report(&self) -> CallReport {
        *self.0.report.lock()
    }
}

/// Keeps a reporter in force, or none. It must not be held across an `await`.
pub struct InReport(#[expect(dead_code, reason = "it is only dropped")] Cold<Restore>);

struct Restore(Option<GivenReporter>, Entered);

impl InReport {
    /// For the fallback of a call that `is_reported`.
    #[inline]
    pub(crate) fn hide(is_reported: bool) -> Self {
        if is_reported { Self::replace(None) } else { Self(Cold::default()) }
    }

    #[inline(never)]
    fn replace(reporter: Option<Reporter>) -> Self {
        let (outer, entered) = local::enter(|context| {
            let given = reporter.map(|reporter| {
                GivenReporter(reporter, context.attempts.len(), super::frame::judged_at())
            });
            std::mem::replace(&mut context.reporter, given)
        });
        Self(Some(Restore(outer.flatten(), entered)).into())
    }
}

impl Drop for Restore {
    fn drop(&mut self) {
        self.1.with(|context| context.reporter = self.0.take());
    }
}

pin_project_lite::pin_project! {
    struct Reported<F> {
        #[pin]
        future: F,
        reporter: Reporter,
    }
}

impl<F: Future> Future for Reported<F> {
    type Output = (F::Output, CallReport);

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.project();
        let _entered = this.reporter.enter();
        this.future.poll(cx).map(|output| (output, this.reporter.report()))
    }
}
