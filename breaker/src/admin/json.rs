//! The shapes of our own API.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::Serialize;
use serde_json::{Value as Json, json};

use super::causes::{Standing, standings};
use super::reader::Reader;
use crate::base::text::epoch_millis;
use crate::base::time::Nanos;
use crate::metrics::{Counts, Histogram, RuleReport};
use crate::snapshot::trend::{PERIOD, Point, Round};
use crate::snapshot::{
    CollapserSnapshot, CommandSnapshot, PoolSnapshot, ReplicaName, ReplicaRow, Snapshot, Trouble,
    WatchSnapshot,
};

/// The most causes, victims or callees of one command in a response.
const MOST_NAMED: usize = 64;
/// The replicas on which a circuit is open. Its panel has all.
const NAMED_ON_A_CARD: usize = 3;

fn millis(duration: Nanos) -> f64 {
    (duration / 1000) as f64 / 1000.0
}

/// The commands of a snapshot, as one reader may see them.
pub(super) struct Commands<'a> {
    all: &'a [CommandSnapshot],
    standings: Vec<Standing>,
    reader: Reader,
}

impl<'a> Commands<'a> {
    pub(super) fn new(snapshot: &'a Snapshot, reader: Reader) -> Self {
        Self { all: &snapshot.commands, standings: standings(snapshot), reader }
    }

    pub(super) fn list(&self) -> Json {
        (0..self.all.len()).map(|at| self.one(at)).collect()
    }

    pub(super) fn one(&self, at: usize) -> Json {
        let (own, standing) = (&self.all[at], &self.standings[at]);
        let names = |places: &[usize]| -> Json {
            let others = places.iter().take(MOST_NAMED).map(|at| &self.all[*at]);
            others.map(|other| json!({ "group": other.group, "name": other.name })).collect()
        };
        let role = match standing.is_cause {
            true => Some("cause"),
            false => (!standing.causes.is_empty()).then_some("victim"),
        };
        let opening = own.opening.as_ref().map(|opening| {
            let error = self.reader.error(opening.error.as_deref());
            json!({ "at": opening.at, "key": opening.key, "reason": opening.reason, "error": error })
        });
        let errors = own.errors.iter().map(|error| {
            json!({ "at": error.at, "count": error.count, "text": self.reader.error(Some(&error.text)) })
        });
        let mut json = command(own);
        json["trouble"] = json!(standing.trouble.map(Trouble::as_str));
        let incident = own.incident.filter(|_| standing.trouble.is_some() || standing.is_cause);
        json["incident"] = json!(incident.map(
            |it| json!({ "since": it.since, "age_ms": it.age, "quiet_ms": it.age_of_last_sign })
        ));
        let open = own.rows.iter().filter(|row| row.state.refuses());
        json["open_on"] = open.take(NAMED_ON_A_CARD).map(|row| replica(&row.name)).collect();
        json["role"] = json!(role);
        json["callers"] = names(&standing.callers);
        json["callees"] = names(&standing.callees);
        json["causes"] = names(&standing.causes);
        json["victims"] = names(&standing.victims);
        json["opening"] = json!(opening);
        json["errors"] = errors.collect();
        json
    }
}

pub(super) fn replica(name: &ReplicaName) -> Json {
    json!({ "host": name.host, "pid": name.pid })
}

pub(super) fn replica_rows(command: &CommandSnapshot) -> Json {
    let row = |row: &ReplicaRow| {
        json!({
            "host": row.name.host,
            "pid": row.name.pid,
            "is_serving": row.name.is_own,
            "state": row.state.as_str(),
            "trouble": row.trouble.map(Trouble::as_str),
            "enabled": row.is_enabled,
            "tripped_keys": row.tripped_keys,
            "rate": (row.rate * 100.0).round() / 100.0,
            "error_percent": row.errors as f64 / 10.0,
            "p99_ms": row.p99.map(millis),
        })
    };
    command.rows.iter().map(row).collect()
}

pub(super) fn pools(snapshot: &Snapshot) -> Json {
    snapshot.pools.iter().map(pool).collect()
}

pub(super) fn pool(pool: &PoolSnapshot) -> Json {
    let mut json = json!(pool);
    // It serves the stream alone.
    json.as_object_mut().map(|fields| fields.remove("expiring_admitted"));
    json
}

/// Each command's points, led by the place of their round in `times`.
pub(super) fn trends(rounds: &[Arc<Round>]) -> impl Serialize + use<> {
    #[derive(Serialize)]
    struct Trends {
        period_ms: u128,
        times: Vec<u64>,
        commands: Vec<Trend>,
    }
    #[derive(Serialize)]
    struct Trend {
        group: Box<str>,
        name: Box<str>,
        points: Vec<(usize, f32, f32, f32, f32, u64)>,
    }
    let mut commands = BTreeMap::<_, Vec<_>>::new();
    for (at, round) in rounds.iter().enumerate() {
        for (name, point) in &round.points {
            let [rate, errors, p50, p99, count]: Point =
                point.map(|value| (value * 100.0).round() / 100.0);
            commands.entry(&**name).or_default().push((at, rate, errors, p50, p99, count as u64));
        }
    }
    let trends = commands.into_iter().map(|(name, points)| Trend {
        group: name.group.clone(),
        name: name.name.clone(),
        points,
    });
    let times = rounds.iter().map(|round| round.at).collect();
    Trends { period_ms: PERIOD.as_millis(), times, commands: trends.collect() }
}

pub(super) fn collapsers(snapshot: &Snapshot) -> Json {
    snapshot.collapsers.iter().map(collapser).collect()
}

fn counts(counts: Counts) -> Json {
    counts.named().collect()
}

fn latency(histogram: &Histogram) -> Json {
    let at = |percent| millis(histogram.percentile(percent));
    json!({ "count": histogram.count(), "mean": millis(histogram.mean()), "p50": at(50.0), "p90": at(90.0), "p99": at(99.0), "max": at(100.0) })
}

fn watch(snapshot: &WatchSnapshot) -> Json {
    let report = snapshot.report();
    let rule = |it: &RuleReport| json!({ "rule": it.rule, "succeeded": it.succeeded, "failed": it.failed, "waiting_saved_ms": it.waiting_saved.as_millis() as u64, "is_estimate": it.is_estimate() });
    json!({
        "replicas": snapshot.replicas,
        "watched_ms": report.watched_for.as_millis() as u64,
        "summary": report.to_string(),
        "calls": report.calls,
        "succeeded": report.succeeded,
        "rules": report.rules.iter().map(rule).collect::<Json>(),
        "retried": report.retried,
        "delayed": report.delayed,
        "unfinished": report.unfinished,
        "openings": report.openings,
        "auto_began": report.auto_began.map(epoch_millis),
    })
}

fn command(command: &CommandSnapshot) -> Json {
    let window = command.window;
    json!({
        "group": command.group,
        "name": command.name,
        "state": command.gravest_state().as_str(),
        "replicas": command.replicas(),
        "replicas_open": command.replicas_open(),
        "has_circuit": command.shown.has_circuit,
        "enabled": command.disabled < command.replicas(),
        "replicas_disabled": command.disabled,
        "watch": command.watch.as_deref().map(watch),
        "rate": (command.rate * 100.0).round() / 100.0,
        "error_percent": (1000.0 * window.errors() as f64 / window.attempts().max(1) as f64).round() / 10.0,
        "in_flight": command.in_flight,
        "queued": command.queued,
        "max_concurrent": Some(command.max_concurrent).filter(|limit| *limit > 0),
        "auto_limit": command.shown.auto_limit,
        "key_count": command.keys,
        "tripped_keys": command.tripped_keys,
        "injecting_faults": command.injecting > 0,
        "window_ms": command.shown.window_ms,
        "overrides": command.overrides,
        "calls": { "all": window.calls(), "answered": window.answered_calls, "fallback": window.fallback_successes, "stale": window.stale_answers, "failed": window.failed_calls },
        "window": counts(window),
        "totals": counts(command.totals),
        "latency_ms": latency(&command.latency),
    })
}

pub(super) fn collapser(collapser: &CollapserSnapshot) -> Json {
    json!({
        "group": collapser.group,
        "name": collapser.name,
        "replicas": collapser.replicas,
        "window_calls": collapser.window_calls,
        "window_duplicates": collapser.window_duplicates,
        "window_batches": collapser.window_batches,
        "window_failed_batches": collapser.window_failed_batches,
    })
}
