//! Prometheus's text format. A key is never a label, so the series do not grow with traffic.

use std::collections::BTreeMap;
use std::fmt::{Display, Write};

use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;

use super::context::Shared;
use crate::base::clock;
use crate::circuit::State as CircuitState;
use crate::handle::{Collapser, Command, Pool};
use crate::metrics::{Counts, Cumulative};
use crate::registry::Registry;
use crate::settings::{Features, Setting};
use crate::snapshot::PoolSnapshot;

pub(super) async fn metrics(State(context): Shared) -> impl IntoResponse {
    let registry = context.registry().clone();
    let text = tokio::task::spawn_blocking(move || render(&registry)).await.unwrap_or_default();
    ([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text)
}

fn render(registry: &Registry) -> String {
    let mut families = BTreeMap::new();
    for each in registry.commands() {
        command(
            &mut Series::new(
                &mut families,
                "command",
                &[("group", each.group()), ("command", each.name())],
            ),
            &each,
        );
    }
    for each in registry.pools() {
        pool(&mut Series::new(&mut families, "pool", &[("pool", each.name())]), &each);
    }
    for each in registry.collapsers() {
        collapser(
            &mut Series::new(
                &mut families,
                "collapser",
                &[("group", each.group()), ("collapser", each.name())],
            ),
            &each,
        );
    }
    families.into_values().collect()
}

fn command(series: &mut Series<'_>, command: &Command) {
    let in_force = command.state.in_force_if_called();
    let totals = in_force
        .as_ref()
        .map_or_else(Counts::default, |in_force| Counts::from_array(in_force.meter.totals()));
    let attempts = [
        ("success", totals.successes),
        ("failure", totals.failures),
        ("timeout", totals.timeouts),
        ("short_circuited", totals.short_circuited),
        ("rejected", totals.rejected),
        ("ignored", totals.ignored),
        ("cancelled", totals.cancelled),
    ];
    series.by("attempts_total", "Attempts by their outcome.", "outcome", attempts);
    let calls = [
        ("answered", totals.answered_calls),
        ("fallback", totals.fallback_successes),
        ("stale", totals.stale_answers),
        ("failed", totals.failed_calls),
    ];
    series.by("calls_total", "Calls by what their caller got.", "outcome", calls);
    let fallbacks = [
        ("success", totals.fallback_successes),
        ("failure", totals.fallback_failures),
        ("rejected", totals.fallback_rejected),
    ];
    series.by("fallbacks_total", "Fallbacks by their outcome.", "outcome", fallbacks);
    series.one("retries_total", "Attempts after the first.", totals.retries);
    if command.state.declared.features.has(Features::HEDGE) {
        series.one("hedges_total", "Attempts that started beside a slow one.", totals.hedges);
        series.one("hedge_wins_total", "Hedges that answered first.", totals.hedge_wins);
    }
    if command.state.declared.features.has(Features::STALE) {
        series.one(
            "stale_answers_total",
            "Failed calls that a stale value answered.",
            totals.stale_answers,
        );
    }
    if command.state.declared.features.has(Features::STATEFUL) {
        series.one(
            "redeliveries_total",
            "Calls whose state key had failed before.",
            totals.redeliveries,
        );
    }
    if cfg!(feature = "chaos") {
        let faults = [("error", totals.injected_errors), ("delay", totals.injected_delays)];
        series.by("injected_faults_total", "Faults that were injected on purpose.", "kind", faults);
    }
    series.one("failed_probes_total", "Probes that failed or were slow.", totals.failed_probes);
    series.one("cache_hits_total", "Calls that the request cache answered.", totals.cache_hits);
    series.one(
        "pool_rejected_total",
        "Rejected attempts that the pool refused.",
        totals.pool_rejected,
    );
    series.one(
        "rate_limited_total",
        "Rejected attempts that the rate limit refused.",
        totals.rate_limited,
    );
    series.one(
        "key_rejected_total",
        "Rejected attempts that a key's limit refused.",
        totals.key_rejected,
    );
    series.one("rate_waits_total", "Attempts that waited for the rate limit.", totals.rate_waits);

    let now = command.state();
    let states = CircuitState::GRAVEST_FIRST.map(|state| (state.as_str(), u64::from(state == now)));
    series.by("state", "1 for the state that the circuit is in.", "state", states);
    let (keys, tripped) = command.state.key_counts();
    series.one("keys", "Keys that have a circuit.", keys);
    series.one("tripped_keys", "Keys whose circuit is open or half-open.", tripped);
    series.one(
        "in_flight",
        "Bodies that a caller waits on.",
        in_force.as_ref().map_or(0, |in_force| in_force.meter.in_flight()),
    );
    series.one(
        "queued",
        "Callers that wait for the bulkhead.",
        in_force.as_ref().map_or(0, |in_force| in_force.limits.bulkhead.queued()),
    );
    if command.state.target().has(Setting::MaxConcurrent) {
        let limit = match &in_force {
            Some(in_force) => in_force.limits.max_concurrent(clock::now()),
            None => command.metrics().max_concurrent,
        };
        series.limit(limit.map(u64::from));
    }
    series.durations(
        "How long bodies ran.",
        &in_force.map(|in_force| in_force.meter.all_durations()).unwrap_or_default(),
    );
}

fn pool(series: &mut Series<'_>, pool: &Pool) {
    let now = PoolSnapshot::of(pool);
    series.by(
        "attempts_total",
        "Attempts by the pool's answer.",
        "outcome",
        [("admitted", now.admitted), ("rejected", now.rejected)],
    );
    series.limit(Some(now.max_concurrent).filter(|limit| *limit > 0));
    series.one("running", "Places in use.", now.running);
    series.one("queued", "Callers that wait for a place.", now.queued);
    series.one("threads", "Threads alive.", now.threads);
    series.durations(
        "How long callers waited on bodies.",
        &pool.state.meter(clock::now()).all_durations(),
    );
}

fn collapser(series: &mut Series<'_>, collapser: &Collapser) {
    let totals = collapser.metrics().totals;
    series.one("calls_total", "Calls that went into a batch.", totals.calls);
    series.one("duplicates_total", "Calls whose key was in the batch already.", totals.duplicates);
    series.one("batches_total", "Batches that have ended.", totals.batches);
    series.one("failed_batches_total", "Batches that failed or panicked.", totals.failed_batches);
    series.durations("How long batches ran.", &collapser.state.meter(clock::now()).all_durations());
}

/// Writes the samples of one command, pool or collapser, each into the text of its family.
struct Series<'a> {
    families: &'a mut BTreeMap<String, String>,
    subject: &'static str,
    labels: String,
}

impl<'a> Series<'a> {
    fn new(
        families: &'a mut BTreeMap<String, String>,
        subject: &'static str,
        labels: &[(&str, &str)],
    ) -> Self {
        let escaped =
            |value: &str| value.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n");
        let labels: Vec<_> =
            labels.iter().map(|(name, value)| format!("{name}=\"{}\"", escaped(value))).collect();
        Self { families, subject, labels: labels.join(",") }
    }

    fn sample(&mut self, family: &str, help: &str, suffix: &str, label: &str, value: impl Display) {
        let kind = match family {
            _ if family.ends_with("_total") => "counter",
            _ if family.ends_with("_seconds") => "histogram",
            _ => "gauge",
        };
        let name = format!("breaker_{}_{family}", self.subject);
        let text = self
            .families
            .entry(name.clone())
            .or_insert_with(|| format!("# HELP {name} {help}\n# TYPE {name} {kind}\n"));
        let _ = writeln!(text, "{name}{suffix}{{{}{label}}} {value}", self.labels);
    }

    fn one(&mut self, family: &str, help: &str, value: u64) {
        self.sample(family, help, "", "", value);
    }

    fn limit(&mut self, limit: Option<u64>) {
        let value = limit.map_or("+Inf".to_owned(), |limit| limit.to_string());
        self.sample("max_concurrent", "Places, by the limit in force.", "", "", value);
    }

    fn by<const N: usize>(
        &mut self,
        family: &str,
        help: &str,
        label: &str,
        values: [(&str, u64); N],
    ) {
        for (name, value) in values {
            self.sample(family, help, "", &format!(",{label}=\"{name}\""), value);
        }
    }

    fn durations(&mut self, help: &str, durations: &Cumulative) {
        const FAMILY: &str = "duration_seconds";
        let bounds =
            Cumulative::BOUNDS_MS.iter().map(|millis| (*millis as f64 / 1000.0).to_string());
        let mut count = 0;
        for (bound, within) in bounds.chain(["+Inf".to_owned()]).zip(durations.counts) {
            count += within;
            self.sample(FAMILY, help, "_bucket", &format!(",le=\"{bound}\""), count);
        }
        self.sample(FAMILY, help, "_sum", "", durations.sum_micros as f64 / 1e6);
        self.sample(FAMILY, help, "_count", "", count);
    }
}
