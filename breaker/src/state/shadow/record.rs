//! What has become of the calls of one watch.

use std::time::{Duration, SystemTime};

use crate::base::time::{MILLISECOND, Nanos, Time};
use crate::metrics::{FailureRuns, Histogram, Rule, RuleReport, WatchReport};
use crate::settings::Setting;
use crate::state::ActiveConfig;

pub(crate) struct EndedCall {
    pub(crate) succeeded: bool,
    /// The rule that would have ended it, and how much sooner.
    pub(crate) stopped: Option<(Rule, Nanos)>,
    /// By how much its attempts outlasted timeouts that would have been retried.
    pub(crate) overtime: Nanos,
    pub(crate) has_waited: bool,
}

#[derive(Clone, Copy, Default)]
struct Stopped {
    succeeded: u64,
    failed: u64,
    waiting_saved: Duration,
}

pub(super) struct Record {
    began: Time,
    calls: u64,
    succeeded: u64,
    stopped: [Stopped; Rule::ALL.len()],
    retried: u64,
    delayed: u64,
    pub(super) unfinished: u64,
    pub(super) openings: u64,
    pub(super) auto_began: Option<SystemTime>,
    pub(super) denied_fallbacks: u64,
    lengthened: u64,
    attempts: u64,
    failed_attempts: u64,
    pub(super) failure_runs: FailureRuns,
    pub(super) answer_times: Histogram,
}

impl Record {
    pub(super) fn new(began: Time) -> Self {
        Self {
            began,
            calls: 0,
            succeeded: 0,
            stopped: Default::default(),
            retried: 0,
            delayed: 0,
            unfinished: 0,
            openings: 0,
            auto_began: None,
            denied_fallbacks: 0,
            lengthened: 0,
            attempts: 0,
            failed_attempts: 0,
            failure_runs: FailureRuns::default(),
            answer_times: Histogram::default(),
        }
    }

    pub(super) fn add_attempt(
        &mut self,
        answered_in: Option<Nanos>,
        has_failed: bool,
        loses_time: bool,
    ) {
        self.lengthened += u64::from(loses_time);
        self.attempts += 1;
        self.failed_attempts += u64::from(has_failed);
        answered_in.into_iter().for_each(|time| self.answer_times.add(time));
    }

    pub(super) fn add_call(
        &mut self,
        EndedCall { succeeded, stopped, overtime, has_waited }: EndedCall,
    ) {
        self.calls += 1;
        self.succeeded += u64::from(succeeded);
        self.unfinished -= u64::from(stopped.is_some());
        let (rule, saved) = match stopped {
            Some(stopped) => stopped,
            None if overtime == 0 => return self.delayed += u64::from(succeeded && has_waited),
            None if succeeded => return self.retried += 1,
            None => (Rule::Timeout, 0),
        };
        let stopped = &mut self.stopped[rule as usize];
        if succeeded {
            stopped.succeeded += 1;
        } else {
            stopped.failed += 1;
            stopped.waiting_saved += Duration::from_nanos(saved.saturating_add(overtime));
        }
    }

    pub(super) fn report(&self, config: &ActiveConfig, now: Time) -> WatchReport {
        let any =
            Rule::ALL.into_iter().zip(self.stopped).filter(|(_, it)| it.succeeded + it.failed > 0);
        let of_rule =
            |(rule, Stopped { succeeded, failed, waiting_saved }): (Rule, _)| RuleReport {
                rule: rule.name(),
                label: label(rule, config),
                succeeded,
                failed,
                waiting_saved,
            };
        WatchReport {
            watched_for: Duration::from_nanos(now.since(self.began)),
            calls: self.calls,
            succeeded: self.succeeded,
            rules: any.map(of_rule).collect(),
            retried: self.retried,
            delayed: self.delayed,
            unfinished: self.unfinished,
            openings: self.openings,
            auto_began: self.auto_began,
            denied_fallbacks: self.denied_fallbacks,
            lengthened: self.lengthened,
            attempts: self.attempts,
            failed_attempts: self.failed_attempts,
            failure_runs: self.failure_runs,
            answer_times: self.answer_times.clone(),
            circuits: 1,
        }
    }
}

fn label(rule: Rule, config: &ActiveConfig) -> String {
    let values = &config.values;
    let millis = |time: Nanos| Some((time / MILLISECOND) as f64);
    let value = match rule {
        Rule::Circuit => return "the open circuit".to_owned(),
        Rule::Pause => return "a server's pause".to_owned(),
        Rule::Pool => return "its pool's limit".to_owned(),
        Rule::Rate if values.fleet_rate_per_sec.is_some() => {
            return "its share of the fleet's rate".to_owned();
        }
        Rule::Timeout if config.set_by_calls().has(Setting::TimeoutMs) => None,
        Rule::TotalTimeout if config.set_by_calls().has(Setting::TotalTimeoutMs) => None,
        Rule::Timeout => millis(values.timeouts.of(1))
            .filter(|_| values.timeouts.of(1) == values.timeouts.longest()),
        Rule::TotalTimeout => millis(values.total_timeout),
        Rule::MaxConcurrent => values.max_concurrent.fixed().map(f64::from),
        Rule::KeyMaxConcurrent => values.key_max_concurrent.fixed().map(f64::from),
        Rule::Rate => values.rate_per_sec,
        Rule::KeyRate => values.key_rate_per_sec,
    };
    value.map_or_else(
        || format!("`{}`", rule.name()),
        |value| format!("`{} = {value}`", rule.name()),
    )
}
