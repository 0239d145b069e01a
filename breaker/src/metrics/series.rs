//! How a counter is shown to monitoring systems and on the dashboard.

use crate::settings::Features;

pub(crate) enum OnPage {
    Always(&'static str),
    /// Only for a command that has had any.
    IfAny(&'static str),
    /// Not among the figures, though the page may draw on it elsewhere.
    Never,
}

pub(crate) struct CounterSeries {
    pub(crate) family: &'static str,
    pub(crate) help: &'static str,
    pub(crate) label: Option<(&'static str, &'static str)>,
    /// What a command must declare to have the series.
    pub(crate) needs: Features,
}

pub(super) const fn one(family: &'static str, help: &'static str) -> CounterSeries {
    CounterSeries { family, help, label: None, needs: Features::NONE }
}

impl CounterSeries {
    pub(super) const fn with(self, needs: Features) -> Self {
        Self { needs, ..self }
    }
}

/// Several counters, and the label that tells them apart.
pub(super) struct Family(CounterSeries, &'static str);

impl Family {
    pub(super) const fn of(self, value: &'static str) -> CounterSeries {
        CounterSeries { label: Some((self.1, value)), ..self.0 }
    }
}

pub(super) const ATTEMPTS: Family =
    Family(one("attempts_total", "Attempts by their outcome."), "outcome");
pub(super) const CALLS: Family =
    Family(one("calls_total", "Calls by what their caller got."), "outcome");
pub(super) const FALLBACKS: Family =
    Family(one("fallbacks_total", "Fallbacks by their outcome."), "outcome");
pub(super) const REJECTED: Family =
    Family(one("rejected_total", "Rejected attempts by their priority."), "priority");
pub(super) const FAULTS: Family = Family(
    one("injected_faults_total", "Faults that were injected on purpose.").with(Features::CHAOS),
    "kind",
);
pub(super) const LATE: Family = Family(
    one("late_results_total", "Results of tasks that no caller waited for any more.")
        .with(Features::TASK),
    "result",
);
