//! What enforcing would have done to a command that is only watched.

use std::fmt;
use std::time::{Duration, SystemTime};

use super::{FailureRuns, Histogram};
use crate::base::text::{percent, with_commas};

/// What enforcing would have done, since the watch began or the command's settings changed.
///
/// Its `Display` is a few sentences for an operator.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct WatchReport {
    /// The time that it covers.
    pub watched_for: Duration,
    /// The calls that have run their body and ended.
    pub calls: u64,
    /// Those of them that the backend answered.
    pub succeeded: u64,
    /// Each rule that would have stopped a call.
    pub rules: Vec<RuleReport>,
    /// Calls that succeeded after their timeout, which would have been retried. Nobody knows how that would have ended.
    pub retried: u64,
    /// Calls that succeeded, and would have waited for a queue, a rate, a pause or the circuit. A wait may end in a refusal.
    pub delayed: u64,
    /// Calls that would have been stopped, and still run.
    pub unfinished: u64,
    /// How often a circuit would have opened.
    pub openings: u64,
    /// When `auto` would first have set a limit. What follows that cannot be foretold.
    pub auto_began: Option<SystemTime>,
    /// The fallbacks that `fallback_max_concurrent` would not have let run.
    pub(crate) denied_fallbacks: u64,
    /// The attempts that would have waited within their timeout, or for an inner command that waits.
    pub(crate) lengthened: u64,
    pub(crate) attempts: u64,
    pub(crate) failed_attempts: u64,
    pub(crate) failure_runs: FailureRuns,
    /// Of each attempt that was answered, if only by an ignored error: the longest wait that its timeout would have bounded.
    pub(crate) answer_times: Histogram,
    /// How many circuits the calls are spread over.
    pub(crate) circuits: u64,
}

/// The calls that one rule would have stopped, by how they really ended.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RuleReport {
    /// `timeout_ms`, `total_timeout_ms`, `circuit`, `pause`, `max_concurrent`, `key_max_concurrent`, `pool`, `rate_per_sec`
    /// or `key_rate_per_sec`. The figures of the last six are estimates.
    pub rule: &'static str,
    /// Those that succeeded. This is the harm.
    pub succeeded: u64,
    /// Those that failed, or hung until their caller left. This is the gain.
    pub failed: u64,
    /// How much longer the callers of `failed` waited.
    pub waiting_saved: Duration,
    /// The rule with its value, as the end of a sentence.
    pub(crate) label: String,
}

/// What can stop a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Rule {
    Timeout,
    TotalTimeout,
    Circuit,
    Pause,
    MaxConcurrent,
    KeyMaxConcurrent,
    Pool,
    Rate,
    KeyRate,
}

impl Rule {
    pub(crate) const ALL: [Self; 9] = [
        Self::Timeout,
        Self::TotalTimeout,
        Self::Circuit,
        Self::Pause,
        Self::MaxConcurrent,
        Self::KeyMaxConcurrent,
        Self::Pool,
        Self::Rate,
        Self::KeyRate,
    ];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Timeout => "timeout_ms",
            Self::TotalTimeout => "total_timeout_ms",
            Self::Circuit => "circuit",
            Self::Pause => "pause",
            Self::MaxConcurrent => "max_concurrent",
            Self::KeyMaxConcurrent => "key_max_concurrent",
            Self::Pool => "pool",
            Self::Rate => "rate_per_sec",
            Self::KeyRate => "key_rate_per_sec",
        }
    }
}

impl RuleReport {
    /// A limit would have changed the traffic that the backend saw, and so the times of the calls.
    pub(crate) fn is_estimate(&self) -> bool {
        ![Rule::Timeout, Rule::TotalTimeout, Rule::Circuit].map(Rule::name).contains(&self.rule)
    }
}

fn calls(count: u64, kind: &str) -> String {
    format!("{} {kind}call{}", with_commas(count), if count == 1 { "" } else { "s" })
}

impl fmt::Display for WatchReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sum = |of: fn(&RuleReport) -> u64| self.rules.iter().map(of).sum::<u64>();
        let (harm, gain) = (sum(|rule| rule.succeeded), sum(|rule| rule.failed));
        let mut harmful: Vec<_> = self.rules.iter().filter(|rule| rule.succeeded > 0).collect();
        harmful.sort_by_key(|rule| std::cmp::Reverse(rule.succeeded));
        let by = |rule: &&RuleReport| format!("{} by {}", with_commas(rule.succeeded), rule.label);
        match (self.calls, harm) {
            (0, _) => f.write_str("No call has ended yet.")?,
            _ if self.succeeded == 0 => f.write_str("No call has succeeded yet.")?,
            (_, 0) if self.retried + self.delayed > 0 => {
                f.write_str("Enforcing would have failed no good call outright.")?;
            }
            (_, 0) => write!(
                f,
                "Enforcing would have failed none of the {} that succeeded.",
                calls(self.succeeded, "")
            )?,
            _ => write!(
                f,
                "Enforcing would have failed {} that succeeded ({}): {}.",
                calls(harm, ""),
                percent(harm, self.succeeded),
                harmful.iter().map(by).collect::<Vec<_>>().join(", ")
            )?,
        }
        if gain > 0 {
            let saved: f64 = self.rules.iter().map(|rule| rule.waiting_saved.as_secs_f64()).sum();
            let saved = if saved < 10.0 {
                format!("{saved:.1}")
            } else {
                with_commas(saved.round() as u64)
            };
            write!(
                f,
                " It would have cut {} short, and saved {saved} s of waiting.",
                calls(gain, "failing ")
            )?;
        }
        if self.retried > 0 {
            write!(
                f,
                " It would have timed out and retried {} that succeeded, and a retry may fail or be refused.",
                calls(self.retried, "")
            )?;
        }
        if self.delayed > 0 {
            write!(
                f,
                " It would have delayed {} that succeeded, and a wait may end in a refusal.",
                calls(self.delayed, "")
            )?;
        }
        if self.denied_fallbacks > 0 {
            let calls = calls(self.denied_fallbacks, "failing ");
            write!(f, " `fallback_max_concurrent` would have left {calls} with no fallback.")?;
        }
        if self.unfinished > 0 {
            write!(f, " It would have stopped {} still under way.", calls(self.unfinished, ""))?;
        }
        if self.auto_began.is_some() {
            f.write_str(" `auto` would have set a limit, whose effect is not counted.")?;
        }
        if self.delayed > 0 || self.rules.iter().any(RuleReport::is_estimate) {
            f.write_str(" The figures for rates and limits are estimates.")?;
        }
        Ok(())
    }
}
