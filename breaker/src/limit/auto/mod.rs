//! `max_concurrent = auto`: no limit until the backend is overloaded, and then one that keeps it busy while the
//! excess waits in our queue.

mod backend;
mod controller;
mod hangs;
mod overload;
mod reserve;
mod round;
mod running;
mod steer;
mod timeout;
mod trickle;
mod unclaimed;
mod usual;
mod waiting;

pub(crate) use self::controller::Controller;
use self::unclaimed::Unclaimed;
use super::Bulkhead;
use crate::base::sync::Mutex;
use crate::base::time::{Nanos, Time};
use crate::settings::{AUTO_MAX_QUEUED, MaxConcurrent};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum End {
    Answered,
    /// With an error that is no failure.
    Ignored,
    TimedOut,
    /// The caller left.
    Dropped,
    /// It says nothing of the backend's queue. Nor does an error: a backend that sheds load needs no limit.
    Unknown,
}

/// A body that has ended.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sample {
    pub(crate) end: End,
    pub(crate) started: Time,
    pub(crate) took: Nanos,
    /// Before it started.
    pub(crate) waited: Nanos,
    /// Whether a call inside it met an automatic limit, and for how long such calls were queued.
    pub(crate) inner_is_limited: bool,
    pub(crate) queued_inside: Nanos,
}

/// What is worth a line in the log. A limit begins for a cause.
pub(crate) enum Change {
    Began(&'static str, u32),
    Ended,
}

/// The settings of one bulkhead.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct LimitSettings {
    pub(crate) max_concurrent: MaxConcurrent,
    pub(crate) max_queued: Option<u32>,
    /// The limit while `auto` wants none.
    pub(crate) most: Option<u32>,
}

#[derive(Default)]
struct State {
    settings: LimitSettings,
    /// Counts the controllers, so that a body's end goes only to the one that saw its start.
    generation: u32,
    controller: Option<Box<Controller>>,
    /// The bodies on threads and in tasks whose attempts have ended, and those that have ended before their attempts.
    /// Two threads add and subtract each, so it may be below zero for a moment.
    outliving: i32,
    unreported: i32,
    /// At most so many other permits were taken before the controller was there, and are still held.
    earlier: u32,
    unclaimed: Unclaimed,
    /// A change of settings has ended a limit, and the log has not been told.
    has_ended: bool,
}

impl State {
    /// The permits of bodies that the controller does not count come on top. They may never be given back.
    fn found(&self) -> Option<(u32, &'static str)> {
        let (limit, cause) = self.controller.as_ref()?.limit()?;
        Some((limit.saturating_add(self.uncounted() + self.unclaimed.lasting), cause))
    }

    fn bodies(&self) -> (u32, u32) {
        self.controller.as_ref().map_or((0, 0), |controller| controller.bodies())
    }

    fn uncounted(&self) -> u32 {
        (self.bodies().1 + self.earlier).saturating_add_signed(self.outliving)
    }

    /// It may be too high while a call starts or ends, but is never too low.
    fn unknown_permits(&self, bulkhead: &Bulkhead) -> u32 {
        let (running, given_up) = self.bodies();
        let known = (running + given_up).saturating_add_signed(self.outliving - self.unreported);
        (bulkhead.running() as u32).saturating_sub(known)
    }

    fn newest_first(&self) -> bool {
        self.controller.as_ref().is_some_and(|controller| controller.serves_newest_first())
    }

    fn enforce(&self, bulkhead: &Bulkhead) {
        let LimitSettings { max_concurrent, max_queued, most } = self.settings;
        let found = self.found().map(|(limit, _)| limit);
        let waits = found.or(most).is_some() && self.controller.is_some();
        bulkhead.set_max_queued(max_queued, if waits { AUTO_MAX_QUEUED } else { 0 });
        bulkhead.serve_newest_first(self.newest_first());
        bulkhead.set_limit(max_concurrent.fixed().or(found.into_iter().chain(most).min()));
    }
}

/// Sets the limits of one bulkhead. Its lock keeps a change of settings and the controller in order.
#[derive(Default)]
pub(crate) struct AutoLimit(Mutex<State>);

impl AutoLimit {
    /// What the controller has learnt outlasts a change of other settings.
    pub(crate) fn configure(&self, bulkhead: &Bulkhead, settings: LimitSettings, now: Time) {
        let mut state = self.0.lock();
        if state.settings == settings {
            return;
        }
        state.settings = settings;
        if settings.max_concurrent != MaxConcurrent::Auto {
            state.has_ended |= state.found().is_some();
            state.controller = None;
        } else if state.controller.is_none() {
            state.generation = state.generation.wrapping_add(1).max(1);
            state.controller = Some(Box::new(Controller::new(now)));
            state.earlier = state.unknown_permits(bulkhead);
        }
        state.enforce(bulkhead);
    }

    /// What `configure` has changed. It runs under the settings' lock, and so cannot log that itself.
    pub(crate) fn take_change(&self) -> Option<Change> {
        std::mem::take(&mut self.0.lock().has_ended).then_some(Change::Ended)
    }

    /// Counts a body that has outlived its attempt, or one fewer.
    pub(crate) fn add_outliving(&self, bulkhead: &Bulkhead, change: i32) {
        let mut state = self.0.lock();
        state.outliving += change;
        state.enforce(bulkhead);
        drop(state);
        bulkhead.serve_waiters();
    }

    /// Counts a body that has given back its permit while the controller takes it for running, or one fewer.
    pub(crate) fn add_unreported(&self, change: i32) {
        self.0.lock().unreported += change;
    }

    /// Whether all of a pool's threads have bodies that may never end.
    pub(crate) fn threads_are_stuck(&self) -> bool {
        let state = self.0.lock();
        state.settings.most.is_some_and(|most| state.uncounted() >= most)
    }

    /// The bulkhead's limit, as a call would find it.
    pub(crate) fn limit(&self, bulkhead: &Bulkhead, now: Time) -> Option<u32> {
        let state = self.0.lock();
        match &state.controller {
            Some(controller) if controller.is_calm(Some(now)) => state.settings.most,
            // It is 0 only in the pause between two calls.
            Some(_) => bulkhead.limit().map(|limit| limit.max(1)),
            None => bulkhead.limit(),
        }
    }

    pub(crate) fn ask<R>(&self, question: impl FnOnce(&Controller) -> R) -> Option<R> {
        self.0.lock().controller.as_deref().map(question)
    }

    /// `update` gets the controller and its generation, which is never 0.
    pub(crate) fn tell(
        &self,
        bulkhead: &Bulkhead,
        now: Time,
        update: &mut dyn FnMut(&mut Controller, u32),
    ) -> Option<Change> {
        let mut state = self.0.lock();
        let (before, order, generation) = (state.found(), state.newest_first(), state.generation);
        let controller = state.controller.as_mut()?;
        controller.advance(now, || bulkhead.queued());
        update(controller, generation);
        // A server's requests queue in its own runtime.
        let is_limited = before.is_some() && !controller.is_server;
        state.unclaimed.note(if is_limited { bulkhead.unclaimed() } else { 0 }, now);
        if state.earlier > 0 {
            state.earlier = state.earlier.min(state.unknown_permits(bulkhead));
        }
        let after = state.found();
        if (after, state.newest_first()) == (before, order) {
            return None;
        }
        state.enforce(bulkhead);
        drop(state);
        bulkhead.serve_waiters();
        match (before, after) {
            (None, Some((limit, cause))) => Some(Change::Began(cause, limit)),
            (Some(_), None) => Some(Change::Ended),
            _ => None,
        }
    }
}

/// The standard deviation of a count of random events.
pub(super) fn chance(expected: f64) -> f64 {
    expected.sqrt()
}
