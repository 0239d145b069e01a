//! Keeps the real errors for operators, and tells the log of them.

use std::any::Any;
use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};

use super::execution::Execution;
use crate::base::clock;
use crate::base::lane::Lane;
use crate::base::text::panic_message;
use crate::context::OpenCircuit;
use crate::metrics::Counter;
use crate::state::{CommandState, HiddenError};

/// An error whose text is only made if somebody wants it.
pub(crate) trait Explain {
    fn text(&self) -> Option<String>;

    fn visit_causes(&self, _each: &mut dyn FnMut(&dyn Display)) {}
}

impl<F: Fn() -> Option<String>> Explain for F {
    fn text(&self) -> Option<String> {
        self()
    }
}

fn with_causes(error: &dyn Explain) -> Option<String> {
    let mut text = error.text().unwrap_or_default();
    // Some errors repeat their causes in their own text.
    error.visit_causes(&mut |cause| match cause.to_string() {
        cause if cause.starts_with(&text) => text = cause,
        cause if text.contains(&cause) => {}
        cause => text = format!("{text}: {cause}"),
    });
    Some(text).filter(|text| !text.is_empty())
}

/// A cause whose `Display` panics must not harm the call.
fn text_for_operators(error: &dyn Explain) -> String {
    let text = catch_unwind(AssertUnwindSafe(|| with_causes(error))).ok().flatten();
    text.unwrap_or_else(|| "an error that has no text".to_owned())
}

/// For a failure that has been counted. The one that opens a circuit is always sampled.
pub(super) fn sample_error(execution: &Execution<'_>, error: &dyn Explain) {
    let (config, now) = (execution.config(), execution.now());
    if config.reports.errors.wants_sample(now) || execution.has_unpublished() {
        let (text, key) = (text_for_operators(error), execution.key_label());
        config.reports.errors.add(text, key, config.failed_attempts(), now);
    }
}

pub(super) fn log_failed_attempt(execution: &Execution<'_>, attempt: u32, error: &dyn Explain) {
    tracing::debug!(
        target: "breaker",
        group = &*execution.name().group,
        command = &*execution.name().name,
        key = execution.key_label(),
        attempt,
        error = text_for_operators(error),
        "attempt failed",
    );
}

/// Logs the `cause` that is hidden `behind` an answer. If an open circuit gave it, that has the real error.
#[inline]
pub(super) fn log_hidden_error(
    execution: &Execution<'_>,
    behind: &str,
    cause: &dyn Fn() -> Option<String>,
    open_circuit: impl Fn() -> Option<OpenCircuit>,
) {
    let hidden = || match open_circuit().and_then(|circuit| circuit.why()) {
        Some(why) => HiddenError { cause: Some(why), refusal: cause() },
        None => HiddenError { cause: cause(), refusal: None },
    };
    execution.command().log_hidden_error(execution.config(), execution.now(), behind, &hidden);
}

/// How a task's body ended, when no caller waited for it.
pub(super) enum LateResult<'a> {
    Value,
    Error(&'a dyn Explain),
    Panic(&'a (dyn Any + Send)),
    Dropped,
}

/// Each one gets a line, because nothing else tells whether that call's work was done.
pub(super) fn report_late(state: &CommandState, result: LateResult<'_>) {
    let counter = match result {
        LateResult::Value => Counter::LateValue,
        _ => Counter::LateError,
    };
    state.config().meter.count_all(Lane::current(), clock::now(), [counter as usize]);
    let (group, command) = (&*state.name.group, &*state.name.name);
    match result {
        LateResult::Value => {
            tracing::info!(target: "breaker", group, command, "a body returned `Ok` after its caller stopped waiting");
        }
        LateResult::Error(error) => {
            let error = text_for_operators(error);
            tracing::warn!(target: "breaker", group, command, error, "a body failed after its caller stopped waiting");
        }
        LateResult::Panic(payload) => {
            let panic = panic_message(payload);
            tracing::error!(target: "breaker", group, command, panic, "a body panicked after its caller stopped waiting");
        }
        LateResult::Dropped => {
            tracing::error!(target: "breaker", group, command, "a body was dropped with its runtime; await `wait_for_tasks` before the program ends");
        }
    }
}
