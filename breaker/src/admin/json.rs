//! The shapes of our own API.

use serde_json::{Value as Json, json};

use super::context::Context;
use crate::base::clock;
use crate::base::text::epoch_millis;
use crate::base::time::{MILLISECOND, Nanos, SECOND};
use crate::control::SettingsOwner;
use crate::handle::Command;
use crate::metrics::{Counts, Histogram};
use crate::settings::{EffectiveSettings, MaxConcurrent, Origin, Setting, SourceKind, Value};
use crate::snapshot::{CollapserSnapshot, CommandSnapshot, PoolSnapshot, Snapshot};
use crate::state::KeyCircuit;

/// The most keys of one command in a response. Tripped ones come first.
pub(super) const MOST_KEYS: usize = 1000;

/// Fewer durations say too little about a 99th percentile.
const FEWEST_FOR_ADVICE: u64 = 20;
const HEADROOM: f64 = 1.5;

fn millis(duration: Nanos) -> f64 {
    (duration / 1000) as f64 / 1000.0
}

pub(super) fn commands(snapshot: &Snapshot) -> Json {
    snapshot.commands.iter().map(command).collect()
}

pub(super) fn pools(snapshot: &Snapshot) -> Json {
    json!(snapshot.pools)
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

fn command(command: &CommandSnapshot) -> Json {
    let window = command.window;
    let unanswered = window.failures + window.timeouts + window.short_circuited + window.rejected;
    json!({
        "group": command.group,
        "name": command.name,
        "state": command.gravest_state().as_str(),
        "replicas": command.replicas(),
        "replicas_open": command.replicas_open(),
        "has_circuit": command.traits.has_circuit,
        "enabled": command.traits.enabled,
        "rate": (command.rate * 100.0).round() / 100.0,
        "error_percent": (1000.0 * unanswered as f64 / window.attempts().max(1) as f64).round() / 10.0,
        "in_flight": command.in_flight,
        "queued": command.queued,
        "max_concurrent": Some(command.max_concurrent).filter(|limit| *limit > 0),
        "auto_limit": command.traits.auto_limit,
        "key_count": command.keys,
        "tripped_keys": command.tripped_keys,
        "injecting_faults": command.injecting > 0,
        "window_ms": command.traits.window_ms,
        "window": counts(window),
        "totals": counts(command.totals),
        "latency_ms": latency(&command.latency),
    })
}

fn collapser(collapser: &CollapserSnapshot) -> Json {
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

/// A command's figures are the fleet's, if there is one. All else is this process's.
pub(super) async fn detail(owner: &SettingsOwner, context: &Context) -> Json {
    let (mut detail, settings) = match owner {
        SettingsOwner::Command(state) => {
            let own = &context.registry().command_handle(state);
            let snapshot = context.snapshot_of(own).await;
            let mut detail = command(&snapshot);
            detail["suggested"] = advice(&snapshot, own);
            detail["keys"] = keys(own);
            detail["open_wait_ms"] = json!(own.metrics().open_wait.as_millis());
            detail["state_changes"] = state_changes(own);
            (detail, own.settings())
        }
        SettingsOwner::Pool(state) => {
            let pool = context.registry().pool_handle(state);
            (json!(PoolSnapshot::of(&pool)), pool.settings())
        }
        SettingsOwner::Collapser(state) => {
            let own = context.registry().collapser_handle(state);
            (collapser(&CollapserSnapshot::of(&own)), own.settings())
        }
    };
    detail["conflicts"] = json!(settings.conflicts());
    detail["settings"] = self::settings(&settings);
    detail
}

fn keys(command: &Command) -> Json {
    let Some(in_force) = command.state.in_force_if_called() else { return json!([]) };
    let (values, now) = (&in_force.values, clock::now());
    let entry = |key: &KeyCircuit| {
        let limit = match values.key_max_concurrent {
            MaxConcurrent::Auto => key.max_concurrent(now),
            setting => setting.fixed(),
        };
        let mut entry = json!({ "key": key.label(), "state": key.circuit.state().under(values.force).as_str() });
        if let Some(limit) = limit {
            entry["max_concurrent"] = json!(limit);
        }
        entry
    };
    in_force.keys.all().iter().take(MOST_KEYS).map(entry).collect()
}

fn state_changes(command: &Command) -> Json {
    let in_force = command.state.in_force_if_called();
    let changes =
        in_force.into_iter().flat_map(|in_force| in_force.reports.history.lock().changes());
    changes.map(|change| json!({ "at": epoch_millis(change.at), "key": change.key, "from": change.from.as_str(), "to": change.to.as_str() })).collect()
}

fn advice(snapshot: &CommandSnapshot, command: &Command) -> Json {
    if snapshot.latency.count() < FEWEST_FOR_ADVICE {
        return Json::Null;
    }
    let (median, p99) = (snapshot.latency.percentile(50.0), snapshot.latency.percentile(99.0));
    let rate = snapshot.rate / snapshot.replicas().max(1) as f64;
    let has = |setting| command.state.target().has(setting);
    json!({
        "timeout_ms": has(Setting::TimeoutMs).then(|| (p99 + median).div_ceil(MILLISECOND).max(1)),
        "max_concurrent": (has(Setting::MaxConcurrent) && !snapshot.traits.auto_limit).then(|| (p99 as f64 / SECOND as f64 * rate * HEADROOM).ceil() as u64 + 1),
        // Then the slowest calls were cut off, and the real 99th percentile is unknown.
        "cut_by_timeouts": snapshot.window.timeouts * 100 >= snapshot.latency.count(),
    })
}

fn settings(settings: &EffectiveSettings) -> Json {
    let number =
        |number: f64| if number.fract() == 0.0 { json!(number as u64) } else { json!(number) };
    let entry = |setting: &crate::settings::Effective| {
        let value = match &setting.value {
            Value::Number(single) => number(*single),
            Value::List(each) => each.iter().copied().map(number).collect(),
            Value::Bool(flag) => json!(flag),
            other => json!(other.to_string()),
        };
        let overridden = matches!(
            setting.origin,
            Origin::Runtime | Origin::Source { kind: SourceKind::Fleet, .. }
        );
        json!({ "name": setting.name, "value": value, "origin": setting.origin.to_string(), "overridden": overridden })
    };
    settings.iter().map(entry).collect()
}

#[cfg(feature = "redis")]
pub(super) fn fleet(fleet: &crate::fleet::Fleet, view: &crate::fleet::View) -> Json {
    let status = fleet.status();
    let error = status.error.as_ref().or(view.error.as_ref()).map(ToString::to_string);
    let change = |change: &crate::fleet::Change| json!({ "at": epoch_millis(change.at), "replica": change.replica, "target": change.target, "change": change.description });
    json!({
        "service": fleet.service(),
        "connected": error.is_none(),
        "error": error,
        "replicas": view.replicas,
        "skipped": status.skipped.iter().chain(&view.skipped).collect::<Vec<_>>(),
        "history": view.history.iter().map(change).collect::<Json>(),
    })
}
