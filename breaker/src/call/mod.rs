//! One call's path. The attribute, the builder and the tower layer all drive it the same way:
//!
//! ```text
//! begin, look in the request cache, loop { attempt, judge }, start_fallback, end_fallback
//! ```
//!
//! `admit` has an attempt's stages in their order, and `judge` what follows from its end.

mod admit;
mod auto;
mod cached;
#[cfg_attr(not(feature = "chaos"), path = "no_chaos.rs")]
mod chaos;
mod charge;
mod classifier;
mod deadline;
mod earlier;
mod ended;
mod explain;
mod fallback;
mod hedge;
mod judge;
mod nested;
mod outcome;
mod places;
mod queue;
mod race;
mod rate;
mod rest;
mod retry;
mod run;
mod settle;
mod span;
mod stale;
mod stateful;
mod thread;
mod waiter;

use std::borrow::Cow;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::{Arc, OnceLock};

use arc_swap::Guard;

pub use self::classifier::Classifier;
pub(crate) use self::classifier::{Classifies, Describe, Visit};
use self::deadline::AttemptTime;
pub use self::earlier::{Forget, LastOutcome, Step};
pub(crate) use self::earlier::{Hold, HoldsOutcome};
pub use self::ended::AttemptResult;
use self::ended::{Ending, Stop};
use self::hedge::Hedging;
pub use self::outcome::{Classification, Outcome, WriteOutcome};
use self::places::Places;
pub use self::race::Race;
pub(crate) use self::rest::StreamingAttempt;
pub use self::stale::LastGood;
use self::stateful::Redelivery;
pub(crate) use self::thread::{Answer, inline_or_on_thread};
use crate::base::clock;
use crate::base::key::Key;
use crate::base::lane::Lane;
use crate::base::time::{Nanos, Time};
use crate::circuit::{Circuit, StuckBody, Ticket, Verdict};
use crate::context::{self, CallRecord, SharedInnerStats};
use crate::error::{Error, Reason};
use crate::events::EventKind;
use crate::limit::KeyLimit;
use crate::metrics::Counter;
use crate::settings::{Features, Force, MaxConcurrent, Values};
use crate::state::{ActiveConfig, CommandState, KeyCircuit};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    /// `enabled = false`: the body runs and nothing else does.
    Disabled,
    /// Before a retry.
    Backoff,
    /// Before a retry with no delay.
    Yielding,
    Admitting,
    Queued,
    Running,
    Succeeded,
    Failed,
    Fallback,
}

/// One call of a command. Dropping it, at any stage, gives back all that it holds.
pub struct Call<'a> {
    command: Cow<'a, Arc<CommandState>>,
    config: Guard<Arc<ActiveConfig>>,
    features: Features,
    key: Option<KeyCircuit>,
    key_limit: Option<Arc<KeyLimit>>,
    /// For the log of the request scope, if there is one.
    record: Option<Box<CallRecord>>,
    stage: Stage,
    /// The last result that a body returned counts as a failure.
    result_failed: bool,
    began: Time,
    /// The clock's last reading.
    now: Time,
    attempt: AttemptState,
    hedging: Option<Box<Hedging>>,
    stateful: Option<Box<Redelivery>>,
}

// A call puts its own affairs in order when it is dropped, so a future that holds one is as safe
// to unwind through as the bare function's.
impl UnwindSafe for Call<'_> {}
impl RefUnwindSafe for Call<'_> {}

/// The attempt that is under way, or that the call waits to make.
struct AttemptState {
    /// From 1. A hedge has the number of the attempt beside it, so that it uses up no retry.
    number: u32,
    hedges_before: u32,
    is_hedge: bool,
    /// When its time began, or is to begin after the backoff.
    began: Time,
    /// When its body started.
    started: Time,
    /// What counts as the latency of a stream, whose end depends on its reader.
    first_item_after: Option<Nanos>,
    time: AttemptTime,
    /// From the calls inside it.
    notes: SharedInnerStats,
    /// The refusal or timeout that it ended in, unless the fallback has answered.
    stopped: Option<Reason>,
    /// By the call's own circuit.
    short_circuited: bool,
    /// What `classify` said of the value that it failed with.
    bad_result: Option<&'static str>,
    /// By its limits, since the body before this one started.
    rejections: u32,
    /// What the call counts as if it ends with this attempt, unless it has been counted.
    call_counter: Option<Counter>,
    ticket: Option<Ticket>,
    places: Places,
    fault: chaos::Fault,
    span: Option<Box<tracing::Span>>,
    /// Shared with a body on a thread, and filled if that times out.
    stuck: Option<Arc<OnceLock<StuckBody>>>,
}

impl AttemptState {
    /// Its place among all attempts of the call, which is the number that users see.
    #[inline]
    fn ordinal(&self) -> u32 {
        self.number.saturating_add(self.hedges_before)
    }

    #[inline(always)]
    fn new(number: u32, began: Time) -> Self {
        Self {
            number,
            hedges_before: 0,
            is_hedge: false,
            began,
            started: began,
            first_item_after: None,
            time: AttemptTime::UNLIMITED,
            notes: SharedInnerStats::default(),
            stopped: None,
            short_circuited: false,
            bad_result: None,
            rejections: 0,
            call_counter: None,
            ticket: None,
            places: Places::default(),
            fault: chaos::Fault::default(),
            span: None,
            stuck: None,
        }
    }
}

/// Makes a call known to its command's callers and to the request scope.
#[inline(never)]
fn introduce(command: &CommandState, now: Time) -> Option<Box<CallRecord>> {
    if let Some(caller) = context::calling_command() {
        command.callers.add(caller);
    }
    context::scope().map(|scope| CallRecord::begin(scope, now))
}

impl<'a> Call<'a> {
    #[inline(always)]
    pub(crate) fn begin(command: Cow<'a, Arc<CommandState>>, features: Features) -> Self {
        let (config, now) = (command.config(), clock::now());
        let stage = if config.values.enabled { Stage::Admitting } else { Stage::Disabled };
        let record = introduce(&command, now);
        Self {
            command,
            config,
            features,
            key: None,
            key_limit: None,
            record,
            stage,
            result_failed: false,
            began: now,
            now,
            attempt: AttemptState::new(1, now),
            hedging: None,
            stateful: None,
        }
    }

    /// Sends this call through the circuit and the limit of `key`. Forcing overrules only the circuit.
    pub(crate) fn use_key(&mut self, key: Key, describe: impl Fn(&Key) -> Option<String>) {
        let (is_forced, limit) =
            (self.values().force != Force::Off, self.values().key_max_concurrent);
        if !self.is_enabled() || is_forced && limit == MaxConcurrent::Off {
            return;
        }
        let label = |key: &Key| describe(key).unwrap_or_else(|| "(unprintable)".to_owned());
        let key = self.config.keys.circuit(key, label, self.values(), self.now);
        self.key_limit = key.limit(limit, self.now);
        self.key = (!is_forced).then_some(key);
    }

    /// A thread has eight quick `ArcSwap` guards, which the user's own loads need too.
    #[inline]
    pub fn prepare_to_wait(&mut self) {
        if let Some(copy) = self.config.copy_to_keep() {
            self.config = Guard::from_inner(copy);
        }
    }

    /// False for a disabled command, whose body just runs.
    #[inline]
    pub(crate) fn is_enabled(&self) -> bool {
        self.stage != Stage::Disabled
    }

    /// Whether the call's result came from the body and counted as a success.
    pub(crate) fn succeeded(&self) -> bool {
        self.stage == Stage::Succeeded
    }

    #[inline]
    fn has(&self, feature: Features) -> bool {
        self.features.has(feature)
    }

    /// If not, the caller's error type need have no room for a refusal or a timeout.
    fn can_be_stopped(&self) -> bool {
        [Features::CIRCUIT, Features::TIMEOUT, Features::TOTAL_TIMEOUT]
            .into_iter()
            .any(|feature| self.has(feature))
    }

    #[inline]
    fn values(&self) -> &Values {
        &self.config.values
    }

    #[inline]
    fn circuit(&self) -> &Circuit {
        self.key.as_ref().map_or(&self.config.circuit, |key| &key.circuit)
    }

    #[inline(always)]
    fn count(&mut self, counter: Counter) {
        self.config.meter.count(Lane::current(), self.now, counter as usize);
        if let Some(record) = &mut self.record {
            record.note(counter);
        }
    }

    #[inline]
    fn emit(&self, kind: impl FnOnce() -> EventKind) {
        self.command.emit(self.key.as_ref(), kind);
    }

    #[inline]
    fn publish_transitions(&self) {
        self.command.publish_transitions(&self.config, self.key.as_ref());
    }

    #[inline]
    fn error(&self, reason: Reason) -> Error {
        Error::new(&self.command.name, reason)
    }

    #[inline(always)]
    fn has_ended(&self) -> bool {
        matches!(self.stage, Stage::Succeeded | Stage::Failed | Stage::Disabled)
    }

    #[inline(never)]
    fn finish(&mut self) {
        self.cancel_other_attempt(Verdict::Dropped);
        if !self.has_ended() {
            self.abandon();
        } else if let Some(reason) = self.attempt.stopped {
            self.note_stopped(reason);
        }
        if let Some(counter) = self.attempt.call_counter {
            self.count(counter);
        }
        if let Some(record) = self.record.take().filter(|_| self.is_enabled()) {
            record.end(&self.command.name);
        }
    }

    #[cold]
    fn abandon(&mut self) {
        (self.now, self.attempt.call_counter) = (clock::now(), None);
        match self.stage {
            Stage::Fallback => {
                self.leave_fallback(std::thread::panicking().then_some(Counter::FallbackFailure))
            }
            Stage::Running => self.record_attempt(Counter::Cancelled, Verdict::Dropped),
            _ => self.record_attempt(Counter::Cancelled, Verdict::Nothing),
        }
        self.publish_transitions();
    }
}

impl Drop for Call<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        if !self.has_ended()
            || self.record.is_some()
            || self.attempt.call_counter.is_some()
            || self.hedging.is_some()
        {
            self.finish();
        }
    }
}
