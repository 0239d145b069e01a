//! What user code runs inside: the attempts around it, its request scope and a test's registry.
//!
//! It belongs to one task. Whatever breaker runs on another task or thread gets it from [`CapturedContext`].

mod callers;
mod captured;
mod frame;
mod inner_stats;
mod local;
#[cfg(feature = "test-util")]
pub(crate) mod registries;
mod request_log;

use std::any::Any;
use std::sync::Arc;

pub(crate) use self::callers::Caller;
pub(crate) use self::captured::CapturedContext;
pub use self::frame::{Attempt, attempt};
pub(crate) use self::frame::{Frame, TimeLimit};

pub(crate) use self::inner_stats::{InnerStats, OpenCircuit, SharedInnerStats, WhyOpen};
pub(crate) use self::local::is_empty;
use self::local::{Entered, with};
pub use self::request_log::LogEvent;
pub(crate) use self::request_log::{CallRecord, RequestLog};

/// A registry, which the layers down here do not know.
pub(crate) type AnyRegistry = Arc<dyn Any + Send + Sync>;

/// What one task's code runs inside.
#[derive(Default)]
struct Context {
    /// The outermost first.
    attempts: Vec<Frame>,
    scope: Option<Arc<dyn RequestLog>>,
}

impl Context {
    const EMPTY: Self = Self { attempts: Vec::new(), scope: None };

    #[inline]
    fn is_empty(&self) -> bool {
        self.attempts.is_empty() && self.scope.is_none()
    }
}

/// Works on the attempts around this code, of which the innermost is the last.
#[inline]
pub(crate) fn around<R: Default>(use_them: impl FnOnce(&mut [Frame]) -> R) -> R {
    with(|context| use_them(&mut context.attempts)).unwrap_or_default()
}

/// Writes to the stats of each attempt.
pub(crate) fn tell_attempts(change: impl Fn(&mut InnerStats)) {
    around(|frames| frames.iter_mut().for_each(|frame| frame.inner.write(&change)));
}

/// Whether a probe or a health check of this `circuit` is around this code.
#[inline(never)]
pub(crate) fn is_probing(circuit: usize) -> bool {
    around(|frames| frames.iter().any(|frame| frame.probing == circuit))
}

/// Writes to the stats of each of those.
pub(crate) fn tell_probes(circuit: usize, change: impl Fn(&mut InnerStats)) {
    around(|frames| {
        frames
            .iter_mut()
            .filter(|frame| frame.probing == circuit)
            .for_each(|frame| frame.inner.write(&change))
    });
}

/// Copies of them for another task or thread, which write to the same stats.
fn share_attempts() -> Vec<Frame> {
    around(|frames| frames.iter_mut().map(Frame::share).collect())
}

#[inline]
pub(crate) fn time_limit() -> TimeLimit {
    around(|frames| frames.last().map(|frame| frame.time)).unwrap_or(TimeLimit::NONE)
}

/// The id of the nearest command around this code. In a batch it is one of the callers'.
#[inline]
pub(crate) fn calling_command() -> Option<u32> {
    around(|frames| frames.iter().rev().map(|frame| frame.command).find(|id| *id != 0))
}

/// Runs `body`, which must not unwind, inside the attempt of `frame`, and gives back its stats.
#[inline(always)]
pub(crate) fn inside_attempt<R>(frame: Frame, body: impl FnOnce() -> R) -> (R, SharedInnerStats) {
    let (_, entered) = local::enter(|context| context.attempts.push(frame));
    let returned = body();
    let frame = entered.with(|context| context.attempts.pop()).flatten();
    (returned, frame.map(|frame| frame.inner).unwrap_or_default())
}

#[inline]
pub(crate) fn scope() -> Option<Arc<dyn RequestLog>> {
    with(|context| context.scope.clone()).flatten()
}

/// Keeps a request scope in force.
pub(crate) struct InScope {
    outer: Option<Arc<dyn RequestLog>>,
    entered: Entered,
}

impl InScope {
    pub(crate) fn enter(scope: Arc<dyn RequestLog>) -> Self {
        let (outer, entered) = local::enter(|context| context.scope.replace(scope));
        Self { outer: outer.flatten(), entered }
    }
}

impl Drop for InScope {
    fn drop(&mut self) {
        self.entered.with(|context| std::mem::replace(&mut context.scope, self.outer.take()));
    }
}
