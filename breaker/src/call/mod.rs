//! One call's path. The attribute, the builder and the tower layer all drive it the same way:
//!
//! ```text
//! begin, loop { attempt, judge }, start_fallback, end_fallback
//! ```

mod admit;
pub(crate) mod ambient;
mod blocking;
mod fallback;
pub(crate) mod journal;
mod judge;
mod polled;
mod rules;
mod thread;
mod usual;

use std::any::Any;
use std::borrow::Cow;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use arc_swap::Guard;

use self::journal::{Journal, Trail};
pub use self::judge::Step;
pub(crate) use self::rules::Describe;
pub(crate) use self::rules::Forget;
pub use self::rules::Rules;
pub(crate) use self::thread::Answer;
use crate::base::clock;
use crate::base::key::Key;
use crate::base::lane::Lane;
use crate::base::time::{FOREVER, Time};
use crate::circuit::{Ticket, Verdict};
use crate::error::{Error, Reason};
use crate::events::EventKind;
use crate::limit::Place;
use crate::metrics::Counter;
use crate::registry::site::Site;
use crate::settings::{Features, Force};
use crate::state::CommandState;
use crate::state::{InForce, KeyCircuit};

/// How an attempt ended.
pub struct Ended<R>(Ending<R>);

enum Ending<R> {
    Returned(R),
    /// Refused or timed out.
    Stopped(Reason),
    Panicked(Box<dyn Any + Send>),
}

impl<R> Ended<R> {
    #[inline]
    fn from_caught(caught: std::thread::Result<R>) -> Self {
        Self(caught.map_or_else(Ending::Panicked, Ending::Returned))
    }

    #[inline]
    fn stopped(reason: Reason) -> Self {
        Self(Ending::Stopped(reason))
    }

    #[inline]
    pub(crate) fn map<S>(self, convert: impl FnOnce(R) -> S) -> Ended<S> {
        Ended(match self.0 {
            Ending::Returned(returned) => Ending::Returned(convert(returned)),
            Ending::Stopped(reason) => Ending::Stopped(reason),
            Ending::Panicked(payload) => Ending::Panicked(payload),
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    /// `enabled = false`: the body runs and nothing else does.
    Bare,
    /// Before a retry, until `deadline`.
    Backoff,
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
    in_force: Guard<Arc<InForce>>,
    features: Features,
    stage: Stage,
    /// Of the current attempt, from 1.
    number: u32,
    /// The clock's last reading.
    now: Time,
    started: Time,
    deadline: Time,
    total_deadline: Time,
    enclosing_deadline: Time,
    ticket: Option<Ticket>,
    /// In the command's bulkhead, or during the fallback in that of the fallbacks.
    place: Place,
    pool_place: Place,
    /// The short cuts in `usual` apply, and are all that this call has been through.
    usual: bool,
    in_pool: bool,
    waited: bool,
    extras: Option<Box<Extras>>,
}

// A call puts its own affairs in order when it is dropped, so a future that holds one is as safe
// to unwind through as the bare function's.
impl UnwindSafe for Call<'_> {}
impl RefUnwindSafe for Call<'_> {}

/// What most calls do without, kept apart so that they are quick to make and to drop.
#[derive(Default)]
struct Extras {
    key: Option<KeyCircuit>,
    /// Why the attempt before failed, if the caller's `Keep` does not hold that.
    earlier: Option<judge::Earlier>,
    trail: Option<Trail>,
}

impl Extras {
    #[inline(never)]
    fn with_trail(journal: Arc<dyn Journal>, now: Time) -> Box<Self> {
        Box::new(Self { trail: Some(Trail::begin(journal, now)), ..Self::default() })
    }
}

impl Call<'static> {
    /// Begins a call of an annotated function.
    #[inline(always)]
    pub fn begin(site: &'static Site) -> Self {
        let (command, features) = site.bind();
        Self::of(command, features)
    }
}

impl<'a> Call<'a> {
    #[inline(always)]
    pub(crate) fn of(command: Cow<'a, Arc<CommandState>>, features: Features) -> Self {
        let in_force = command.in_force();
        let (journal, enclosing_deadline) = (journal::current(), ambient::deadline());
        let now = clock::now();
        let extras = journal.map(|journal| Extras::with_trail(journal, now));
        let total = if features.has(Features::TOTAL_TIMEOUT) && in_force.values.enabled {
            in_force.values.total_timeout
        } else {
            FOREVER
        };
        Self {
            stage: if in_force.values.enabled { Stage::Admitting } else { Stage::Bare },
            usual: in_force.usual
                && extras.is_none()
                && features.has(Features::CIRCUIT)
                && !features.has(Features::THREAD),
            extras,
            command,
            in_force,
            features,
            number: 1,
            now,
            started: now,
            deadline: now + total,
            total_deadline: now + total,
            enclosing_deadline,
            ticket: None,
            place: Place::None,
            pool_place: Place::None,
            in_pool: false,
            waited: false,
        }
    }

    /// Sends this call through the circuit of `key`.
    pub(crate) fn use_key(&mut self, key: Key, describe: impl Fn(&Key) -> Option<String>) {
        self.usual = false;
        if self.stage != Stage::Bare && self.in_force.values.force == Force::Off {
            let label = |key: &Key| describe(key).unwrap_or_else(|| "(unprintable)".to_owned());
            self.extras().key =
                Some(self.in_force.keys.circuit(key, label, &self.in_force.values, self.now));
        }
    }

    fn extras(&mut self) -> &mut Extras {
        self.extras.get_or_insert_default()
    }

    #[inline]
    fn key(&self) -> Option<&KeyCircuit> {
        self.extras.as_ref()?.key.as_ref()
    }

    /// False for a disabled command, whose body just runs.
    pub(crate) fn is_enabled(&self) -> bool {
        self.stage != Stage::Bare
    }

    /// Whether the call's value came from the body and counted as a success.
    pub(crate) fn succeeded(&self) -> bool {
        self.stage == Stage::Succeeded
    }

    #[inline]
    fn has(&self, feature: Features) -> bool {
        self.features.has(feature)
    }

    #[inline(always)]
    fn count(&mut self, counter: Counter) {
        self.in_force.meter.count(Lane::current(), self.now, counter as usize);
        if let Some(trail) = self.extras.as_mut().and_then(|extras| extras.trail.as_mut()) {
            trail.note(counter);
        }
    }

    #[inline]
    fn emit(&self, kind: impl FnOnce() -> EventKind) {
        self.command.emit(self.key(), kind);
    }

    #[inline]
    fn announce(&self) {
        self.command.announce(&self.in_force, self.key());
    }

    #[inline]
    fn error(&self, reason: Reason) -> Error {
        Error::new(&self.command.name, reason)
    }

    #[inline(always)]
    fn has_ended(&self) -> bool {
        matches!(self.stage, Stage::Succeeded | Stage::Failed | Stage::Bare)
    }

    #[inline(never)]
    fn tidy_up(&mut self) {
        if !self.has_ended() {
            self.abandon();
        }
        if let Some(trail) =
            self.extras.take().and_then(|extras| extras.trail).filter(|_| self.stage != Stage::Bare)
        {
            trail.end(&self.command.name);
        }
    }

    #[cold]
    fn abandon(&mut self) {
        self.now = clock::now();
        match self.stage {
            Stage::Fallback => {
                self.leave_fallback(std::thread::panicking().then_some(Counter::FallbackFailure))
            }
            Stage::Running => self.settle(Counter::Cancelled, Verdict::Dropped),
            _ => self.settle(Counter::Cancelled, Verdict::Nothing),
        }
        self.announce();
    }
}

impl Drop for Call<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        if !self.has_ended() || self.extras.is_some() {
            self.tidy_up();
        }
    }
}
