//! Tells listeners and the log what happened to a command.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::SystemTime;

use super::active_config::{ActiveConfig, Reports};
use super::command::CommandState;
use super::health::HealthChecker;
use super::history::StateChange;
use super::key_circuit::KeyCircuit;
use super::shadow::Notice;
use crate::base::time::Time;
use crate::base::{clock, runtime};
use crate::circuit::{State, Transition, Trip};
use crate::context::{CapturedContext, WhyOpen};
use crate::events::{Event, EventKind};
use crate::limit::Rate;
use crate::metrics::{Counts, WatchReport};

pub(super) const STATE_LINES: Rate = Rate::new(1.0, 20);
const WATCH_REPORTS: Rate = Rate::new(1.0 / 60.0, 1);
const REMINDERS: Rate = Rate::new(0.1, 1);

/// What a fallback or a stale value keeps from the caller.
pub(crate) struct HiddenError {
    pub(crate) cause: Option<String>,
    /// What the call itself ended in, if `cause` is that of an open circuit.
    pub(crate) refusal: Option<String>,
}

impl ActiveConfig {
    fn may_log_change(&self, now: Time) -> bool {
        self.reports.state_log.take(now, STATE_LINES).is_ok()
    }

    pub(crate) fn may_log_runtime_behind(&self, now: Time) -> bool {
        self.reports.runtime_behind_log.take(now, REMINDERS).is_ok()
    }

    pub(crate) fn may_log_fault(&self, now: Time) -> bool {
        self.reports.fault_log.take(now, REMINDERS).is_ok()
    }

    /// The attempts that have failed or timed out so far.
    pub(crate) fn failed_attempts(&self) -> u64 {
        let totals = Counts::from_array(self.meter.totals());
        totals.failures + totals.timeouts
    }
}

impl WhyOpen for Reports {
    fn why_open(&self, key: Option<&str>) -> Option<String> {
        let latest = self.errors.latest(key);
        match self.history.lock().opening_of(key) {
            Some(opening) if opening.error.is_none() => Some(opening.reason.clone()),
            opening => latest.or_else(|| opening?.error.clone()),
        }
    }
}

impl CommandState {
    /// `kind` is only made if somebody listens.
    #[inline]
    pub(crate) fn emit(&self, key: Option<&KeyCircuit>, kind: impl FnOnce() -> EventKind) {
        if self.listeners.any() || self.shared_listeners.any() {
            self.tell(key, kind());
        }
    }

    fn tell(&self, key: Option<&KeyCircuit>, kind: EventKind) {
        let event = Event { name: self.name.clone(), key: key.map(KeyCircuit::label), kind };
        self.listeners.tell(&event);
        self.shared_listeners.tell(&event);
    }

    /// Passes on the changes of state of the command's own circuit, or of `key`'s.
    #[inline(never)]
    pub(crate) fn publish_transitions(
        self: &Arc<Self>,
        config: &ActiveConfig,
        key: Option<&KeyCircuit>,
    ) {
        let circuit = key.map_or(&config.circuit, |key| &key.circuit);
        if circuit.has_unpublished() {
            circuit.publish_transitions(|change| {
                // The log's subscriber is the user's code too.
                let _ = catch_unwind(AssertUnwindSafe(|| self.state_changed(config, key, change)));
            });
        }
    }

    #[cold]
    fn state_changed(
        self: &Arc<Self>,
        config: &ActiveConfig,
        key: Option<&KeyCircuit>,
        change: Transition,
    ) {
        let Transition { from, to, generation, trip } = change;
        match key {
            Some(key) => config.keys.refile(key),
            None if to == State::Open => self.spawn_health_check(generation),
            None => {}
        }
        if from.refuses() != to.refuses() {
            config.note_protection(clock::now());
        }
        if from.refuses() && !to.refuses() && config.values.warm_up > 0 {
            config.warm_up_again(key, clock::now());
        }
        let label = key.map(KeyCircuit::label);
        let reason = trip.map(|trip| trip.describe(&config.values));
        let by_errors = trip.is_some_and(|trip| !matches!(trip, Trip::Slow { .. }));
        let error = config.reports.errors.latest(label.as_deref()).filter(|_| by_errors);
        let change = StateChange {
            at: SystemTime::now(),
            key: label.clone(),
            from,
            to,
            reason: reason.clone(),
            error: error.clone(),
            times: 1,
        };
        config.reports.history.lock().add(change);

        self.emit(key, || EventKind::StateChanged {
            from,
            to,
            reason: reason.clone(),
            error: error.clone(),
        });

        let (group, command, key) = (&*self.name.group, &*self.name.name, label.as_deref());
        let probing = to == State::HalfOpen || (from, to) == (State::HalfOpen, State::Open);
        if probing || !config.may_log_change(clock::now()) {
            tracing::debug!(target: "breaker", group, command, key, %from, %to, reason, error, "circuit changed state");
        } else if to == State::Closed {
            tracing::info!(target: "breaker", group, command, key, %from, %to, "circuit changed state");
        } else {
            tracing::warn!(target: "breaker", group, command, key, %from, %to, reason, error, "circuit changed state");
        }
    }

    pub(super) fn log_watch(&self, report: &WatchReport) {
        let (group, command) = (&*self.name.group, &*self.name.name);
        tracing::info!(target: "breaker", group, command, calls = report.calls, "only watched: {report}");
    }

    /// For a call that would have been stopped.
    pub(crate) fn log_watch_if_due(&self, config: &ActiveConfig, now: Time) {
        if config.reports.watch_log.take(now, WATCH_REPORTS).is_ok() {
            config.watch_report(now).inspect(|report| self.log_watch(report));
        }
    }

    pub(crate) fn log_shadow(&self, config: &ActiveConfig, notice: Notice, now: Time) {
        let (group, command) = (&*self.name.group, &*self.name.name);
        match notice {
            Notice::Auto(cause) => {
                tracing::info!(target: "breaker", group, command, cause, "only watched: `auto` would have begun to limit calls");
            }
            Notice::Circuit { to, trip } if config.may_log_change(now) => {
                let (moved, reason) = (
                    if to == State::Open { "opened" } else { "closed" },
                    trip.map(|trip| trip.describe(&config.values)),
                );
                tracing::info!(target: "breaker", group, command, reason, "only watched: a circuit would have {moved}");
            }
            Notice::Circuit { .. } => {}
        }
    }

    fn spawn_health_check(self: &Arc<Self>, generation: u64) {
        let Some(check) = self.declared.health_check.clone() else { return };
        let (command, opened) = (Arc::clone(self), clock::now());
        let checker = HealthChecker { command: Arc::clone(self), generation };
        let checking = async move {
            checker.run(check, opened).await;
            command.publish_transitions(&command.config(), None);
        };
        if let Some(runtime) = runtime::current_or_helper() {
            runtime.spawn(CapturedContext::background().run(checking));
        }
    }

    #[inline]
    pub(crate) fn log_hidden_error(
        &self,
        config: &ActiveConfig,
        now: Time,
        behind: &str,
        cause: &dyn Fn() -> HiddenError,
    ) {
        if tracing::enabled!(target: "breaker", tracing::Level::WARN) {
            self.log_hidden_error_if_due(config, now, behind, cause);
        }
    }

    #[inline(never)]
    fn log_hidden_error_if_due(
        &self,
        config: &ActiveConfig,
        now: Time,
        behind: &str,
        cause: &dyn Fn() -> HiddenError,
    ) {
        if config.reports.hidden_error_log.take(now, REMINDERS).is_ok() {
            let totals = Counts::from_array(config.meter.totals());
            let HiddenError { cause, refusal } = cause();
            tracing::warn!(
                target: "breaker",
                group = &*self.name.group,
                command = &*self.name.name,
                cause,
                refusal,
                earlier_fallbacks = totals.fallback_successes + totals.fallback_failures,
                "using {behind} (logged at most every 10 s)",
            );
        }
    }
}
