//! Tells listeners and the log what happened to a command.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::SystemTime;

use super::handle::Command;
use super::keys::KeyCircuit;
use super::live::Live;
use crate::base::clock;
use crate::base::time::Time;
use crate::circuit::{State, Transition};
use crate::events::{Event, EventKind};
use crate::limit::Rate;
use crate::metrics::Counts;

/// The changes of state that a command remembers for the dashboard.
const HISTORY: usize = 20;

const STATE_LINES: Rate = Rate::new(1.0, 20);
const HIDDEN_ERROR_LINES: Rate = Rate::new(0.1, 1);

#[derive(Clone, Debug)]
pub(crate) struct StateChange {
    pub(crate) at: SystemTime,
    pub(crate) key: Option<String>,
    pub(crate) from: State,
    pub(crate) to: State,
}

impl Command {
    /// `kind` is only made if somebody listens.
    #[inline]
    pub(crate) fn emit(&self, key: Option<&KeyCircuit>, kind: impl FnOnce() -> EventKind) {
        if self.0.listeners.any() || self.0.hub.listeners.any() {
            self.tell(key, kind());
        }
    }

    fn tell(&self, key: Option<&KeyCircuit>, kind: EventKind) {
        let event = Event { name: self.0.name.clone(), key: key.map(KeyCircuit::label), kind };
        self.0.listeners.tell(&event);
        self.0.hub.listeners.tell(&event);
    }

    /// Passes on the changes of state of the command's own circuit, or of `key`'s.
    #[inline]
    pub(crate) fn announce(&self, live: &Live, key: Option<&KeyCircuit>) {
        let circuit = key.map_or(&live.circuit, |key| &key.circuit);
        if circuit.has_news() {
            circuit.announce(|change| {
                // The log's subscriber is the user's code too.
                let _ = catch_unwind(AssertUnwindSafe(|| self.state_changed(live, key, change)));
            });
        }
    }

    #[cold]
    fn state_changed(&self, live: &Live, key: Option<&KeyCircuit>, change: Transition) {
        let Transition { from, to, generation } = change;
        match key {
            Some(key) => live.kept.keys.refile(key),
            None if to == State::Open => self.spawn_health_check(generation),
            None => {}
        }
        let label = key.map(KeyCircuit::label);
        let mut history = live.kept.history.lock();
        history.truncate(HISTORY - 1);
        history.push_front(StateChange { at: SystemTime::now(), key: label.clone(), from, to });
        drop(history);

        self.emit(key, || EventKind::StateChanged { from, to });

        let (group, command, key) = (self.group(), self.name(), label.as_deref());
        let probing = to == State::HalfOpen || (from, to) == (State::HalfOpen, State::Open);
        if probing || live.kept.state_log.take(clock::now(), STATE_LINES).is_err() {
            tracing::debug!(target: "breaker", group, command, key, %from, %to, "circuit changed state");
        } else if to == State::Closed {
            tracing::info!(target: "breaker", group, command, key, %from, %to, "circuit changed state");
        } else {
            tracing::warn!(target: "breaker", group, command, key, %from, %to, "circuit changed state");
        }
    }

    #[inline]
    pub(crate) fn log_hidden_error(
        &self,
        live: &Live,
        now: Time,
        cause: &dyn Fn() -> Option<String>,
    ) {
        if tracing::enabled!(target: "breaker", tracing::Level::WARN) {
            self.log_hidden_error_if_due(live, now, cause);
        }
    }

    #[inline(never)]
    fn log_hidden_error_if_due(&self, live: &Live, now: Time, cause: &dyn Fn() -> Option<String>) {
        if live.kept.hidden_error_log.take(now, HIDDEN_ERROR_LINES).is_ok() {
            let totals = Counts::from_array(live.meter.totals());
            tracing::warn!(
                target: "breaker",
                group = self.group(),
                command = self.name(),
                cause = cause(),
                earlier_fallbacks = totals.fallback_successes + totals.fallback_failures,
                "using the fallback (logged at most every 10 s)",
            );
        }
    }

    /// The latest first.
    pub(crate) fn history(&self) -> Vec<StateChange> {
        self.live_if_called()
            .map_or_else(Vec::new, |live| live.kept.history.lock().iter().cloned().collect())
    }
}
