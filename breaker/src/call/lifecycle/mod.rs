//! The order of a call's stages: `admit` an attempt, `record` its end, `decide` what follows, and `answer`.

mod admit;
mod answer;
mod decide;
mod hedging;
mod record;
mod running;
mod task;

use std::borrow::Cow;
use std::mem;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::{Arc, OnceLock};

pub(super) use self::decide::{CallerGets, Decision, Next};
pub(super) use self::task::Spawned;
use super::execution::Execution;
use super::options::CallOptions;
use super::policy::chaos::Fault;
use super::policy::circuit_permit::{self, CircuitPermit};
use super::policy::deadline::Deadline;
use super::policy::hedge::Hedge;
use super::policy::inner_calls::{self, InnerCalls};
use super::policy::permits::Permits;
use super::policy::recovery::RecoveryWait;
use super::policy::redelivery::Redelivery;
use super::policy::reservation::Reservation;
use super::policy::retry::RetryDelay;
use super::policy::span::AttemptSpan;
use super::policy::upload::Upload;
use super::result::call_end::CallEnd;
use super::result::classifier::TimeoutRule;
use crate::base::cold::Cold;
use crate::base::key::Key;
use crate::base::priority::Priority;
use crate::base::time::{FOREVER, Nanos, Time};
use crate::circuit::{StuckBody, Verdict};
use crate::error::{Error, Reason};
use crate::metrics::Counter;
use crate::settings::{CallValues, Features};
use crate::state::CommandState;

#[derive(Clone, Copy)]
enum Stage {
    Backoff(RetryDelay),
    Admitting,
    /// For its circuit to close, or for a pause to end.
    Waiting,
    Queued,
    /// It lets other tasks run before its caller hears of it.
    Refused,
    Running,
    Fallback {
        has_permit: bool,
    },
    Succeeded,
    Failed,
    /// `enabled = false`: the body runs and nothing else does.
    Disabled,
}

/// One call of a command. Dropping it, at any stage, gives back all that it holds.
pub struct Call<'a> {
    execution: Execution<'a>,
    stage: Stage,
    attempt: Attempt,
    hedge: Hedge<Attempt>,
    redelivery: Redelivery,
    end: CallEnd,
}

// A call puts its own affairs in order when it is dropped, so a future that holds one is as safe
// to unwind through as the bare function's.
impl UnwindSafe for Call<'_> {}
impl RefUnwindSafe for Call<'_> {}

/// The attempt that is under way, or that the call waits to make.
struct Attempt {
    /// From 1. A hedge has the number of the attempt beside it, so that it uses up no retry.
    number: u32,
    hedges_before: u32,
    is_hedge: bool,
    /// It has a rate, may wait for more than permits, or is watched. If not, it skips those stages.
    takes_turns: bool,
    /// When its body started.
    started: Time,
    /// What counts as the latency of a stream, whose end depends on its reader. Or `FOREVER`.
    first_item_after: Nanos,
    deadline: Deadline,
    circuit: CircuitPermit,
    recovery: RecoveryWait,
    reservation: Reservation,
    permits: Permits,
    inner: InnerCalls,
    fault: Fault,
    span: AttemptSpan,
    /// Shared with a body on a thread or in a task, and filled if that times out.
    stuck: Cold<Arc<OnceLock<StuckBody>>>,
}

impl Attempt {
    #[inline(always)]
    fn new(number: u32, now: Time) -> Self {
        Self {
            number,
            hedges_before: 0,
            is_hedge: false,
            takes_turns: false,
            started: now,
            first_item_after: FOREVER,
            deadline: Deadline::UNLIMITED,
            circuit: CircuitPermit::default(),
            recovery: RecoveryWait::default(),
            reservation: Reservation::default(),
            permits: Permits::default(),
            inner: InnerCalls::default(),
            fault: Fault::default(),
            span: AttemptSpan::default(),
            stuck: Cold::default(),
        }
    }

    /// Its place among all attempts of the call, which is the number that users see.
    #[inline]
    fn ordinal(&self) -> u32 {
        self.number.saturating_add(self.hedges_before)
    }

    #[inline]
    fn has_waited(&self) -> bool {
        self.permits.has_waited()
            || self.takes_turns && (self.reservation.has_waited() || self.recovery.has_waited())
    }
}

impl<'a> Call<'a> {
    #[inline(always)]
    pub(crate) fn begin(command: Cow<'a, Arc<CommandState>>, features: Features) -> Self {
        let execution = Execution::begin(command, features);
        let stage = if execution.values().enabled { Stage::Admitting } else { Stage::Disabled };
        let now = execution.now();
        Self::new(execution, stage, Attempt::new(1, now))
    }

    #[inline(always)]
    fn new(execution: Execution<'a>, stage: Stage, attempt: Attempt) -> Self {
        Self {
            execution,
            stage,
            attempt,
            hedge: Hedge::default(),
            redelivery: Redelivery::default(),
            end: CallEnd::default(),
        }
    }

    pub(crate) fn use_key(&mut self, key: Key, describe: &dyn Fn(&Key) -> Option<String>) {
        if self.is_enabled() {
            self.execution.use_key(key, describe);
        }
    }

    /// Takes up the count of `key`. A call that comes before the backoff is over waits for the rest.
    pub(crate) fn use_state_key(&mut self, function: &'static str, key: Key) {
        if self.is_enabled() {
            let (number, delay) = self.redelivery.resume(&mut self.execution, function, key);
            self.attempt.number = number;
            self.stage = delay.map_or(Stage::Admitting, Stage::Backoff);
        }
    }

    /// To be called before the call's future waits for anything.
    #[inline(never)]
    pub(crate) fn prepare_to_wait(&mut self) {
        self.execution.prepare_to_wait();
        if self.execution.upload().is_some() {
            self.follow_upload();
        }
    }

    pub(super) fn upload(&self) -> Option<Arc<Upload>> {
        self.execution.options()?.upload.clone()
    }

    pub(crate) fn set_options(&mut self, options: Box<CallOptions>) {
        self.execution.set_options(options);
    }

    pub(crate) fn use_values(&mut self, values: &CallValues) {
        self.execution.use_values(values);
    }

    pub(crate) fn set_cost(&mut self, cost: u32) {
        self.execution.set_cost(cost);
    }

    /// In place of its command's, and before it has a key.
    pub(crate) fn set_priority(&mut self, priority: Priority) {
        self.execution.set_priority(priority);
    }

    /// For its fallback, which runs outside the attempt: the priority to inherit, and whether to hide a report.
    #[inline(never)]
    pub(crate) fn around_fallback(&self) -> (Option<Priority>, bool) {
        (self.execution.values().priority, self.execution.reporter().is_some())
    }

    /// False for a disabled command, whose body just runs.
    #[inline]
    pub(crate) fn is_enabled(&self) -> bool {
        !matches!(self.stage, Stage::Disabled)
    }

    /// Whether a body that asks for a thread runs on its caller's after all.
    pub(crate) fn runs_inline(&self) -> bool {
        let has_no_thread = || !self.execution.config().pool.has_thread_for_watched();
        !self.is_enabled() || self.execution.has(Features::WATCHED) && has_no_thread()
    }

    /// Tells a watch whether a timeout would have been retried.
    #[inline(always)]
    pub(super) fn note_timeout_rule(&mut self, rule: impl FnOnce() -> TimeoutRule) {
        if self.execution.has(Features::WATCHED) {
            self.tell_watch_of(rule());
        }
    }

    #[inline(never)]
    fn tell_watch_of(&mut self, rule: TimeoutRule) {
        let rule = if self.redelivery.has_key() { TimeoutRule::NeverRetry } else { rule };
        self.execution.watch(|watch, _| watch.timeouts = rule);
    }

    #[inline]
    fn error(&self, reason: Reason) -> Error {
        let outer = self.execution.is_nested().then(inner_calls::outer_attempts).flatten();
        Error::inside(outer, &self.execution.command().name, reason)
            .after_attempts(self.end.attempts)
    }

    #[inline]
    fn is_running(&self) -> bool {
        matches!(self.stage, Stage::Running)
    }

    /// Whether the call's result came from the body and counted as a success.
    pub(crate) fn succeeded(&self) -> bool {
        matches!(self.stage, Stage::Succeeded)
    }

    #[inline(always)]
    pub(super) fn has_ended(&self) -> bool {
        matches!(self.stage, Stage::Succeeded | Stage::Failed | Stage::Disabled)
    }

    /// Moves the attempt into a call that borrows nothing, and leaves this one with nothing to do.
    pub(super) fn detach(&mut self) -> Call<'static> {
        let over = Features::RETRY
            .with(Features::HEDGE)
            .with(Features::FALLBACK)
            .with_if(!self.execution.has(Features::HAS_BODY), Features::TOTAL_TIMEOUT);
        let attempt = mem::replace(&mut self.attempt, Attempt::new(1, self.execution.now()));
        let stage = mem::replace(&mut self.stage, Stage::Disabled);
        let mut call = Call::new(self.execution.detach(over), stage, attempt);
        call.end.attempts = self.end.attempts;
        call
    }

    #[inline(never)]
    fn finish(&mut self) {
        self.cancel_other_attempt(Verdict::Dropped);
        if !self.has_ended() {
            self.abandon();
        } else if let Some(stopped) = self.end.stopped().filter(|it| !it.is_refused_retry) {
            let open =
                || stopped.by_own_circuit.then(|| circuit_permit::open_circuit(&self.execution));
            inner_calls::report_stop(&self.execution, stopped.reason, open);
        }
        if let Some(counter) = self.end.counter() {
            self.execution.count(counter);
        }
        let was_answered = self.succeeded() || self.end.counter() == Some(Counter::AnsweredCall);
        self.execution.watch(|watch, execution| watch.end_call(execution, was_answered));
        if self.is_enabled() {
            self.execution.end_log();
        }
    }

    #[cold]
    fn abandon(&mut self) {
        self.execution.read_clock();
        self.end.clear();
        match self.stage {
            Stage::Fallback { .. } => {
                self.leave_fallback(std::thread::panicking().then_some(Counter::FallbackFailure))
            }
            Stage::Running => self.record_attempt(Counter::Cancelled, Verdict::Dropped),
            _ => self.record_attempt(Counter::Cancelled, Verdict::Nothing),
        }
        self.execution.publish_transitions();
    }
}

impl Drop for Call<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        if !self.has_ended()
            || self.execution.is_observed()
            || self.end.counter().is_some()
            || self.hedge.has_other()
        {
            self.finish();
        }
    }
}
