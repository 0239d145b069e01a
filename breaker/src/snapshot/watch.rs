//! A watch's report, in the form that replicas store and add up.

use std::collections::BTreeMap;
use std::time::{Duration, UNIX_EPOCH};

use serde::{Deserialize, Serialize};

use super::merge::{add, add_fields, add_histogram};
use super::stored;
use crate::base::text::{clipped, epoch_millis};
use crate::metrics::{FailureRuns, Histogram, Rule, RuleReport, WINDOW_SIZES, WatchReport};

/// Ours are far shorter.
const LONGEST_LABEL: usize = 100;
/// No moment from Redis may overflow a `SystemTime`.
const LATEST_MS: u64 = 1 << 45;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct WatchSnapshot {
    /// Those that watch the command. The others enforce it.
    pub(crate) replicas: u64,
    /// Of several replicas, the longest.
    watched_ms: u64,
    calls: u64,
    succeeded: u64,
    rules: BTreeMap<String, RuleSnapshot>,
    retried: u64,
    delayed: u64,
    unfinished: u64,
    openings: u64,
    auto_began: Option<u64>,
    denied_fallbacks: u64,
    lengthened: u64,
    attempts: u64,
    failed_attempts: u64,
    counted: u64,
    counted_failed: u64,
    most_failed: [u32; WINDOW_SIZES.len()],
    #[serde(with = "stored::histogram")]
    answer_times: Histogram,
    circuits: u64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
struct RuleSnapshot {
    label: String,
    succeeded: u64,
    failed: u64,
    saved_ms: u64,
}

impl WatchSnapshot {
    pub(super) fn of(report: WatchReport) -> Self {
        let rule = |RuleReport { rule, label, succeeded, failed, waiting_saved }| {
            (
                rule.to_owned(),
                RuleSnapshot {
                    label,
                    succeeded,
                    failed,
                    saved_ms: waiting_saved.as_millis() as u64,
                },
            )
        };
        let WatchReport {
            calls,
            succeeded,
            retried,
            delayed,
            unfinished,
            openings,
            attempts,
            failed_attempts,
            circuits,
            ..
        } = report;
        Self {
            replicas: 1,
            watched_ms: report.watched_for.as_millis() as u64,
            rules: report.rules.into_iter().map(rule).collect(),
            auto_began: report.auto_began.map(epoch_millis),
            answer_times: report.answer_times,
            denied_fallbacks: report.denied_fallbacks,
            lengthened: report.lengthened,
            counted: report.failure_runs.counted,
            counted_failed: report.failure_runs.failed,
            most_failed: report.failure_runs.most_failed,
            calls,
            succeeded,
            retried,
            delayed,
            unfinished,
            openings,
            attempts,
            failed_attempts,
            circuits,
        }
    }

    pub(super) fn add(&mut self, mut more: Self) {
        self.replicas += 1;
        self.watched_ms = self.watched_ms.max(more.watched_ms);
        self.auto_began = self.auto_began.into_iter().chain(more.auto_began).min();
        add_fields!(self, more: calls, succeeded, retried, delayed, unfinished, openings, attempts, failed_attempts, circuits);
        add_fields!(self, more: counted, counted_failed, lengthened, denied_fallbacks);
        self.most_failed =
            std::array::from_fn(|size| self.most_failed[size].max(more.most_failed[size]));
        add_histogram(&mut self.answer_times, &more.answer_times);
        for (name, more) in
            Rule::ALL.into_iter().filter_map(|rule| more.rules.remove_entry(rule.name()))
        {
            let label = clipped(more.label, LONGEST_LABEL);
            let sum = self
                .rules
                .entry(name)
                .or_insert_with(|| RuleSnapshot { label, ..RuleSnapshot::default() });
            add_fields!(sum, more: succeeded, failed, saved_ms);
        }
    }

    pub(crate) fn report(&self) -> WatchReport {
        let rule = |rule: Rule| {
            let RuleSnapshot { label, succeeded, failed, saved_ms } =
                self.rules.get(rule.name())?.clone();
            Some(RuleReport {
                rule: rule.name(),
                label,
                succeeded,
                failed,
                waiting_saved: Duration::from_millis(saved_ms),
            })
        };
        let Self {
            calls,
            succeeded,
            retried,
            delayed,
            unfinished,
            openings,
            attempts,
            failed_attempts,
            circuits,
            ..
        } = *self;
        WatchReport {
            watched_for: Duration::from_millis(self.watched_ms),
            rules: Rule::ALL.into_iter().filter_map(rule).collect(),
            auto_began: self
                .auto_began
                .map(|at| UNIX_EPOCH + Duration::from_millis(at.min(LATEST_MS))),
            denied_fallbacks: self.denied_fallbacks,
            lengthened: self.lengthened,
            answer_times: self.answer_times.clone(),
            failure_runs: FailureRuns {
                counted: self.counted,
                failed: self.counted_failed,
                most_failed: self.most_failed,
            },
            calls,
            succeeded,
            retried,
            delayed,
            unfinished,
            openings,
            attempts,
            failed_attempts,
            circuits,
        }
    }
}
