//! The metrics that monitoring systems get. A key is never a label, so the series do not grow with traffic.

use std::sync::atomic::Ordering::Relaxed;

use crate::base::clock;
use crate::base::text::epoch_millis;
use crate::circuit::State as CircuitState;
use crate::handle::{Collapser, Command, Pool};
use crate::metrics::{Counter, Durations, Rule, WatchReport};
use crate::settings::{DEFAULT_THREADS, Setting};

pub(super) type Labels<'a> = [(&'static str, &'a str)];

pub(super) enum Sample<'a> {
    Counter(u64),
    Gauge(f64),
    /// `None` before a command's first call.
    Histogram(Option<&'a dyn Durations>),
}

pub(super) trait Sink {
    fn add(&mut self, name: String, help: &'static str, labels: &Labels<'_>, sample: Sample<'_>);
}

pub(super) fn command(sink: &mut dyn Sink, command: &Command) {
    let labels = [("group", command.group()), ("command", command.name())];
    let mut series = Series { sink, subject: "command", labels: &labels };
    let config = command.state.config_if_called();
    let totals = config.as_ref().map_or([0; Counter::COUNT], |config| config.meter.totals());
    for (of_counter, total) in Counter::SERIES.iter().zip(totals) {
        for each in of_counter.iter().filter(|each| command.state.declared.features.has(each.needs))
        {
            series.number(each.family, each.help, each.label.as_slice(), total);
        }
    }

    let now = command.state();
    let states = CircuitState::GRAVEST_FIRST.map(|state| (state.as_str(), u64::from(state == now)));
    series.by("state", "1 for the state that the circuit is in.", "state", states);
    let (keys, tripped) = command.state.key_counts();
    series.one("keys", "Keys that have a circuit.", keys);
    series.one("tripped_keys", "Keys whose circuit is open or half-open.", tripped);
    series.one(
        "in_flight",
        "Bodies that a caller waits on.",
        config.as_ref().map_or(0, |config| config.meter.in_flight()),
    );
    series.one(
        "queued",
        "Callers that wait for a permit, a rate, a pause or the circuit.",
        config.as_ref().map_or(0, |config| config.queued()),
    );
    if command.state.target().has(Setting::MaxConcurrent) {
        let limit = match &config {
            Some(config) => config.max_concurrent(clock::now()),
            None => command.metrics().max_concurrent,
        };
        series.limit(limit.map(u64::from));
    }
    let watch = config
        .as_ref()
        .map_or_else(|| command.metrics().watch, |config| config.watch_report(clock::now()));
    // A recorder would keep the last values of a watch that is over.
    if watch.is_some()
        || config.as_ref().is_some_and(|config| config.reports.was_watched.load(Relaxed))
    {
        series.watch(watch);
    }
    series.durations("How long bodies ran.", config.as_ref().map(|config| &*config.meter as _));
}

pub(super) fn pool(sink: &mut dyn Sink, pool: &Pool) {
    let mut series = Series { sink, subject: "pool", labels: &[("pool", pool.name())] };
    let now = pool.metrics();
    series.by(
        "attempts_total",
        "Attempts by the pool's answer.",
        "outcome",
        [("admitted", now.admitted), ("rejected", now.rejected)],
    );
    let unconfigured = (!pool.state.is_auto()).then_some(DEFAULT_THREADS);
    series.limit(now.max_concurrent.or(unconfigured).map(u64::from));
    series.one("running", "Places in use.", now.running);
    series.one("queued", "Callers that wait for a place.", now.queued);
    series.one("threads", "Threads alive.", now.threads);
    series.durations("How long callers waited on bodies.", Some(pool.state.meter(clock::now())));
}

pub(super) fn collapser(sink: &mut dyn Sink, collapser: &Collapser) {
    let labels = [("group", collapser.group()), ("collapser", collapser.name())];
    let mut series = Series { sink, subject: "collapser", labels: &labels };
    let totals = collapser.metrics().totals;
    series.one("calls_total", "Calls that went into a batch.", totals.calls);
    series.one("duplicates_total", "Calls whose key was in the batch already.", totals.duplicates);
    series.one("batches_total", "Batches that have ended.", totals.batches);
    series.one("failed_batches_total", "Batches that failed or panicked.", totals.failed_batches);
    series.durations("How long batches ran.", Some(collapser.state.meter(clock::now())));
}

/// The samples of one command, pool or collapser.
struct Series<'a> {
    sink: &'a mut dyn Sink,
    subject: &'static str,
    labels: &'a Labels<'a>,
}

impl Series<'_> {
    fn add(&mut self, family: &str, help: &'static str, more: &Labels<'_>, sample: Sample<'_>) {
        let name = format!("breaker_{}_{family}", self.subject);
        self.sink.add(name, help, &[self.labels, more].concat(), sample);
    }

    fn number(&mut self, family: &str, help: &'static str, more: &Labels<'_>, value: u64) {
        let is_counter = family.ends_with("_total");
        let sample = if is_counter { Sample::Counter(value) } else { Sample::Gauge(value as f64) };
        self.add(family, help, more, sample);
    }

    fn one(&mut self, family: &str, help: &'static str, value: u64) {
        self.number(family, help, &[], value);
    }

    fn by<const N: usize>(
        &mut self,
        family: &str,
        help: &'static str,
        label: &'static str,
        values: [(&str, u64); N],
    ) {
        for (name, value) in values {
            self.number(family, help, &[(label, name)], value);
        }
    }

    fn limit(&mut self, limit: Option<u64>) {
        let limit = Sample::Gauge(limit.map_or(f64::INFINITY, |limit| limit as f64));
        self.add("max_concurrent", "Places, by the limit in force.", &[], limit);
    }

    /// They are gauges, since each change of settings begins them anew.
    fn watch(&mut self, report: Option<WatchReport>) {
        self.one("watched", "1 while the rules are not enforced.", report.is_some().into());
        let report = report.unwrap_or_default();
        let ends = [("succeeded", report.succeeded), ("failed", report.calls - report.succeeded)];
        self.by("watched_calls", "Calls since the watch began, by their end.", "outcome", ends);
        for rule in Rule::ALL.map(Rule::name) {
            let of_rule =
                report.rules.iter().find(|it| it.rule == rule).cloned().unwrap_or_default();
            for (outcome, count) in [("succeeded", of_rule.succeeded), ("failed", of_rule.failed)] {
                let help = "Watched calls that a rule would have stopped, by their end.";
                self.number(
                    "would_stop_calls",
                    help,
                    &[("rule", rule), ("outcome", outcome)],
                    count,
                );
            }
            let (saved, help) = (
                of_rule.waiting_saved.as_secs_f64(),
                "Waiting for failures that a rule would have saved.",
            );
            self.add("would_save_seconds", help, &[("rule", rule)], Sample::Gauge(saved));
        }
        let causes = [("retry", report.retried), ("wait", report.delayed)];
        self.by(
            "would_delay_calls",
            "Good watched calls that would have been retried, or have waited.",
            "cause",
            causes,
        );
        let began = report.auto_began.map_or(0, |at| epoch_millis(at) / 1000);
        self.one(
            "would_limit_timestamp_seconds",
            "When `auto` would have set a limit, or 0.",
            began,
        );
    }

    fn durations(&mut self, help: &'static str, durations: Option<&dyn Durations>) {
        self.add("duration_seconds", help, &[], Sample::Histogram(durations));
    }
}
