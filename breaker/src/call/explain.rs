//! Keeps the real errors for operators, and tells the log of them.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use super::Call;
use super::classifier::Classifier;
use crate::context::OpenCircuit;
use crate::error::Reason;
use crate::state::{HiddenError, KeyCircuit};

/// An error whose text is only made if somebody wants it.
pub(super) trait Explain {
    fn text(&self) -> Option<String>;

    fn with_causes(&self) -> Option<String> {
        self.text()
    }
}

impl<F: Fn() -> Option<String>> Explain for F {
    fn text(&self) -> Option<String> {
        self()
    }
}

/// An error that a body returned.
pub(super) struct Returned<'a, T, E>(pub(super) &'a E, pub(super) &'a Classifier<'a, T, E>);

impl<T, E> Explain for Returned<'_, T, E> {
    fn text(&self) -> Option<String> {
        (self.1.describe)(self.0)
    }

    fn with_causes(&self) -> Option<String> {
        let mut text = self.text().unwrap_or_default();
        // Some errors repeat their causes in their own text.
        (self.1.visit)(self.0, &mut |cause| match cause.to_string() {
            cause if cause.starts_with(&text) => text = cause,
            cause if text.contains(&cause) => {}
            cause => text = format!("{text}: {cause}"),
        });
        Some(text).filter(|text| !text.is_empty())
    }
}

/// A cause whose `Display` panics must not harm the call.
fn text_for_operators(error: &dyn Explain) -> String {
    let text = catch_unwind(AssertUnwindSafe(|| error.with_causes())).ok().flatten();
    text.unwrap_or_else(|| "an error that has no text".to_owned())
}

impl Call<'_> {
    pub(super) fn key_label(&self) -> Option<String> {
        self.key.as_ref().map(KeyCircuit::label)
    }

    /// For a failure that has been counted. The one that opens a circuit is always sampled.
    #[inline]
    pub(super) fn sample_error(&self, error: &dyn Explain) {
        if self.config.reports.errors.wants_sample(self.now) || self.circuit().has_unpublished() {
            self.keep_error(error);
        }
    }

    #[cold]
    fn keep_error(&self, error: &dyn Explain) {
        let (text, key) = (text_for_operators(error), self.key_label());
        self.config.reports.errors.add(text, key, self.config.failed_attempts(), self.now);
    }

    pub(super) fn log_failed_attempt(&self, error: &dyn Explain) {
        tracing::debug!(
            target: "breaker",
            group = &*self.command.name.group,
            command = &*self.command.name.name,
            key = self.key_label(),
            attempt = self.attempt.ordinal(),
            error = text_for_operators(error),
            "attempt failed",
        );
    }

    #[inline]
    pub(super) fn log_hidden_error(&self, behind: &str, cause: &dyn Fn() -> Option<String>) {
        let hidden = || match self.why_open() {
            Some(why) => HiddenError { cause: Some(why), refusal: cause() },
            None => HiddenError { cause: cause(), refusal: None },
        };
        self.command.log_hidden_error(&self.config, self.now, behind, &hidden);
    }

    /// If an open circuit stopped the attempt, be it this command's or an inner one's, its real error.
    fn why_open(&self) -> Option<String> {
        if !matches!(self.attempt.stopped, Some(Reason::Open { .. } | Reason::Probing)) {
            return None;
        }
        self.own_open_circuit().or_else(|| self.attempt.notes.read()?.open_circuit)?.why()
    }

    pub(super) fn own_open_circuit(&self) -> Option<OpenCircuit> {
        let reports = || Arc::clone(&self.config.reports) as _;
        self.attempt.short_circuited.then(|| OpenCircuit { of: reports(), key: self.key_label() })
    }
}
