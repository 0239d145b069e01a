//! All that the API tells of one command, pool or collapser.

use serde_json::{Value as Json, json};

use super::context::Context;
use super::json::{Commands, collapser, pool};
use super::reader::Reader;
use crate::base::clock;
use crate::base::text::epoch_millis;
use crate::base::time::{MILLISECOND, SECOND};
use crate::control::SettingsOwner;
use crate::handle::Command;
use crate::settings::{
    Effective, EffectiveSettings, Hidden, MaxConcurrent, Origin, Setting, SourceKind, Value,
};
use crate::snapshot::{ChangeSnapshot, CollapserSnapshot, CommandSnapshot, PoolSnapshot};
use crate::state::KeyCircuit;

/// The most keys of one command in a response. Tripped ones come first.
pub(super) const MOST_KEYS: usize = 1000;

/// Fewer durations say too little about a 99th percentile.
const FEWEST_FOR_ADVICE: u64 = 20;
const HEADROOM: f64 = 1.5;

/// A command's figures are the fleet's, if there is one. All else is this process's.
pub(super) async fn detail(owner: &SettingsOwner, context: &Context, reader: Reader) -> Json {
    let (mut detail, settings) = match owner {
        SettingsOwner::Command(state) => {
            let own = &context.registry().command_handle(state);
            let is_it =
                |each: &CommandSnapshot| each.group == own.group() && each.name == own.name();
            let mut all = context.view().await.snapshot;
            if !all.commands.iter().any(is_it) {
                // It is newer than the fleet's view.
                all = context.local_view().await.snapshot;
            }
            let Some(at) = all.commands.iter().position(is_it) else { return Json::Null };
            let mut detail = Commands::new(&all, reader).one(at);
            detail["suggested"] = advice(&all.commands[at], own);
            detail["keys"] = keys(own);
            detail["open_wait_ms"] = json!(own.metrics().open_wait.as_millis());
            let rate = state.config_if_called().and_then(|config| config.rate());
            detail["rate_limit"] =
                json!(rate.map(|rate| (rate.per_second() * 1000.0).round() / 1000.0));
            detail["state_changes"] = state_changes(own, reader);
            (detail, own.settings())
        }
        SettingsOwner::Pool(state) => {
            let pool = context.registry().pool_handle(state);
            (self::pool(&PoolSnapshot::of(&pool)), pool.settings())
        }
        SettingsOwner::Collapser(state) => {
            let own = context.registry().collapser_handle(state);
            (collapser(&CollapserSnapshot::of(&own)), own.settings())
        }
    };
    detail["conflicts"] = json!(settings.conflicts());
    detail["settings"] = self::settings(&settings);
    detail["changes"] = changes(owner, context);
    detail
}

fn changes(owner: &SettingsOwner, context: &Context) -> Json {
    let (target, stored) = (owner.target(), context.registry().store().lock());
    let own = stored
        .timeline
        .entries()
        .filter(|entry| entry.what.kind == target.kind && entry.names.contains(target.name));
    own.map(|entry| json!(ChangeSnapshot::of(entry))).collect()
}

fn keys(command: &Command) -> Json {
    let Some(config) = command.state.config_if_called() else { return json!([]) };
    let (values, now) = (&config.values, clock::now());
    let entry = |key: &KeyCircuit| {
        let limit = match values.key_limit() {
            MaxConcurrent::Auto => key.max_concurrent(now),
            setting => setting.fixed(),
        };
        let mut entry = json!({ "key": key.label(), "state": key.circuit.state().under(values.force).as_str() });
        if let Some(limit) = limit {
            entry["max_concurrent"] = json!(limit);
        }
        entry
    };
    config.keys.all().iter().take(MOST_KEYS).map(entry).collect()
}

fn state_changes(command: &Command, reader: Reader) -> Json {
    let config = command.state.config_if_called();
    let changes = config.into_iter().flat_map(|config| config.reports.history.lock().changes());
    changes.map(|change| json!({ "at": epoch_millis(change.at), "key": change.key, "from": change.from.as_str(), "to": change.to.as_str(), "times": change.times, "reason": change.reason, "error": reader.error(change.error.as_deref()) })).collect()
}

fn advice(snapshot: &CommandSnapshot, command: &Command) -> Json {
    // How long it takes to fail says nothing of how long an answer needs.
    let (window, ran) = (snapshot.window, snapshot.latency.count());
    let is_typical = window.successes >= window.timeouts + 9 * window.failures;
    if ran.min(window.successes) < FEWEST_FOR_ADVICE || !is_typical {
        return Json::Null;
    }
    let (median, p99) = (snapshot.latency.percentile(50.0), snapshot.latency.percentile(99.0));
    let rate = snapshot.rate / snapshot.replicas().max(1) as f64;
    let has = |setting| command.state.target().has(setting);
    json!({
        "timeout_ms": has(Setting::TimeoutMs).then(|| (p99 + median).div_ceil(MILLISECOND).max(1)),
        "max_concurrent": (has(Setting::MaxConcurrent) && !snapshot.shown.auto_limit).then(|| (p99 as f64 / SECOND as f64 * rate * HEADROOM).ceil() as u64 + 1),
        // Then the slowest calls were cut off, and the real 99th percentile is unknown.
        "cut_by_timeouts": snapshot.window.timeouts * 100 >= snapshot.latency.count(),
    })
}

fn settings(settings: &EffectiveSettings) -> Json {
    let number =
        |number: f64| if number.fract() == 0.0 { json!(number as u64) } else { json!(number) };
    let value = |value: &Value| match value {
        Value::Number(single) => number(*single),
        Value::List(each) => each.iter().copied().map(number).collect(),
        Value::Bool(flag) => json!(flag),
        other => json!(other.to_string()),
    };
    let entry = |setting: &Effective| {
        let overridden = matches!(
            setting.origin,
            Origin::Runtime | Origin::Source { kind: SourceKind::Fleet, .. }
        );
        let mut entry = json!({ "name": setting.name, "value": value(&setting.value), "origin": setting.origin.to_string(), "overridden": overridden });
        if !setting.hidden.is_empty() {
            let hidden = |lost: &Hidden| json!({ "value": value(&lost.value), "origin": lost.origin.to_string() });
            entry["hidden"] = setting.hidden.iter().map(hidden).collect();
        }
        entry
    };
    settings.iter().map(entry).collect()
}
