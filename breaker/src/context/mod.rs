//! What user code runs inside: the attempts around it, its priority, its report, its request scope and a test's registry.
//!
//! It belongs to one task. Whatever breaker runs on another task or thread gets it from [`CapturedContext`].

mod callers;
mod captured;
mod frame;
mod inner_stats;
mod local;
mod priority;
#[cfg(feature = "test-util")]
pub(crate) mod registries;
mod report;
mod request_log;

use std::any::Any;
use std::collections::BTreeSet;
use std::sync::Arc;

use self::callers::Probes;
pub(crate) use self::callers::{Caller, Callers};
pub(crate) use self::captured::CapturedContext;
pub use self::frame::{Attempt, attempt};
pub(crate) use self::frame::{Frame, Judging, TimeLimit};

pub(crate) use self::inner_stats::{
    InnerStats, InnerWait, OpenCircuit, SharedInnerStats, UnansweredTask, WhyOpen,
};
pub(crate) use self::local::is_empty;
use self::local::{Entered, with};
use self::priority::GivenPriority;
pub use self::priority::with_priority;
pub(crate) use self::priority::{InPriority, priority};
use self::report::GivenReporter;
pub use self::report::{CallReport, report, report_blocking};
pub(crate) use self::report::{InReport, Reporter};
pub use self::request_log::LogEvent;
pub(crate) use self::request_log::{CallRecord, RequestLog};
use crate::base::time::Time;
use crate::limit::Resource;

/// A registry, which the layers down here do not know.
pub(crate) type AnyRegistry = Arc<dyn Any + Send + Sync>;

/// What one task's code runs inside.
#[derive(Default)]
struct Context {
    /// The outermost first.
    attempts: Vec<Frame>,
    scope: Option<EnteredScope>,
    priority: Option<GivenPriority>,
    reporter: Option<GivenReporter>,
    /// Inside a batch.
    probes_of_callers: Option<Arc<Probes>>,
}

/// A request scope, as the code that has been taken into it has it.
#[derive(Clone)]
pub(crate) struct EnteredScope {
    log: Arc<dyn RequestLog>,
    /// What the code that took it there may hold while it waits for this.
    held: Option<Arc<[Resource]>>,
}

impl EnteredScope {
    /// For work that this code starts, perhaps in another task. Whether it will wait for that work is not
    /// known, so only what others can do without counts as held.
    pub(crate) fn new(log: Arc<dyn RequestLog>) -> Self {
        let held: Vec<_> = held([]).into_iter().filter(|held| held.is_optional()).collect();
        Self { log, held: (!held.is_empty()).then(|| held.into()) }
    }
}

impl Context {
    const EMPTY: Self = Self {
        attempts: Vec::new(),
        scope: None,
        priority: None,
        reporter: None,
        probes_of_callers: None,
    };

    #[inline]
    fn is_empty(&self) -> bool {
        self.attempts.is_empty()
            && self.scope.is_none()
            && self.priority.is_none()
            && self.reporter.is_none()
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

/// Tells the attempts around this code of a task that may outlive them.
pub(crate) fn begin_task() -> UnansweredTask {
    UnansweredTask::begin(share_stats())
}

/// Tells them that a call inside stands in one of our queues from `now` on.
pub(crate) fn begin_wait(now: Time) -> InnerWait {
    InnerWait::begin(share_stats(), now)
}

fn share_stats() -> Vec<SharedInnerStats> {
    around(|frames| frames.iter_mut().map(|frame| frame.inner.share()).collect())
}

/// For a task's body whose caller has left. The attempts around its own no longer wait for it with what they hold.
pub(crate) fn leave_callers() {
    around(|frames| frames.iter_mut().rev().skip(1).for_each(|frame| frame.held = [None; 4]));
}

/// Whether a probe or a health check of this `circuit` is around this code.
#[inline(never)]
pub(crate) fn is_probing(circuit: usize) -> bool {
    let is_probing = |context: &mut Context| {
        context.attempts.iter().any(|frame| frame.probing == circuit)
            || context
                .probes_of_callers
                .as_ref()
                .is_some_and(|probes| probes.lock().contains_key(&circuit))
    };
    with(is_probing).unwrap_or(false)
}

/// Writes to the stats of each of those.
pub(crate) fn tell_probes(circuit: usize, change: impl Fn(&mut InnerStats)) {
    with(|context| {
        let frames = context.attempts.iter_mut().filter(|frame| frame.probing == circuit);
        frames.for_each(|frame| frame.inner.write(&change));
        if let Some(probes) = &context.probes_of_callers {
            probes
                .lock()
                .get_mut(&circuit)
                .into_iter()
                .flatten()
                .for_each(|stats| stats.write(&change));
        }
    });
}

/// All that is held while this code waits: by the calls around it, and its `own`.
pub(crate) fn held(own: impl IntoIterator<Item = Option<Resource>>) -> BTreeSet<Resource> {
    let mut held: BTreeSet<_> = own.into_iter().flatten().collect();
    with(|context| {
        held.extend(context.attempts.iter().flat_map(|frame| frame.held).flatten());
        held.extend(context.scope.iter().filter_map(|scope| scope.held.as_deref()).flatten());
    });
    held
}

/// Copies of the attempts for another task or thread, which write to the same stats.
fn share_attempts() -> Vec<Frame> {
    around(|frames| frames.iter_mut().map(Frame::share).collect())
}

#[inline]
pub(crate) fn time_limit() -> TimeLimit {
    around(|frames| frames.last().map(Frame::inner_limit)).unwrap_or(TimeLimit::NONE)
}

/// The id of the nearest command around this code. In a batch it is one of the callers'.
#[inline]
pub(crate) fn calling_command() -> Option<u32> {
    around(|frames| frames.iter().rev().map(|frame| frame.command).find(|id| *id != 0))
}

/// Runs `body`, which must not unwind, inside the attempt of `frame`, and gives back its stats.
///
/// The frame is made in its place, because this happens at every poll.
#[inline(always)]
pub(crate) fn inside_attempt<R>(
    frame: impl FnOnce() -> Frame,
    body: impl FnOnce() -> R,
) -> (R, SharedInnerStats) {
    let (_, entered) = local::enter(|context| context.attempts.push(frame()));
    let returned = body();
    let inner = entered.with(|context| context.attempts.pop().map(|frame| frame.inner));
    (returned, inner.flatten().unwrap_or_default())
}

#[inline]
pub(crate) fn scope() -> Option<Arc<dyn RequestLog>> {
    with(|context| Some(Arc::clone(&context.scope.as_ref()?.log))).flatten()
}

/// Keeps a request scope in force.
pub(crate) struct InScope {
    outer: Option<EnteredScope>,
    entered: Entered,
}

impl InScope {
    pub(crate) fn enter(scope: EnteredScope) -> Self {
        let (outer, entered) = local::enter(|context| context.scope.replace(scope));
        Self { outer: outer.flatten(), entered }
    }
}

impl Drop for InScope {
    fn drop(&mut self) {
        self.entered.with(|context| std::mem::replace(&mut context.scope, self.outer.take()));
    }
}
