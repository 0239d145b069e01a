//! All that the API tells of one command, pool or collapser.

use serde_json::{Value as Json, json};

use super::context::Context;
use super::json::{Commands, collapser, pool, replica_rows};
use super::keys;
use super::reader::Reader;
use crate::base::future::in_slices;
use crate::base::text::epoch_millis;
use crate::control::SettingsOwner;
use crate::handle::Command;
use crate::settings::{
    Effective, EffectiveSettings, Hidden, Kind, Origin, PerCall, Setting, SourceKind, Value,
};
use crate::snapshot::{ChangeSnapshot, CollapserSnapshot, CommandSnapshot, PoolSnapshot};
use crate::suggest::{self, Suggestions};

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
            let suggestions =
                Suggestions::of(own, all.commands[at].watch.as_ref().map(|watch| watch.report()));
            detail["suggested"] = suggested(&suggestions);
            detail["suggested_toml"] = json!(suggestions.to_string());
            detail["keys"] = keys::list(&all.commands[at], Some(own), "").into();
            detail["by_replica"] = replica_rows(&all.commands[at]);
            detail["open_wait_ms"] = json!(own.metrics().open_wait.as_millis());
            let rate = state
                .config_if_called()
                .and_then(|config| config.rate().filter(|_| config.values.enforce));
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
    let set_by_calls = match owner {
        SettingsOwner::Command(state) => state.set_by_calls(),
        _ => PerCall::default(),
    };
    detail["settings"] = self::settings(&settings, set_by_calls);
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

fn state_changes(command: &Command, reader: Reader) -> Json {
    let config = command.state.config_if_called();
    let changes = config.into_iter().flat_map(|config| config.reports.history.lock().changes());
    changes.map(|change| json!({ "at": epoch_millis(change.at), "key": change.key, "from": change.from.as_str(), "to": change.to.as_str(), "times": change.times, "reason": change.reason, "error": reader.error(change.error.as_deref()) })).collect()
}

fn suggested(suggestions: &Suggestions) -> Json {
    // No number for a limit is safe to suggest, but released clients read the field.
    let mut all = json!({ "timeout_ms": null, "max_concurrent": null, "cut_by_timeouts": suggestions.is_cut });
    suggestions.settings.iter().for_each(|(setting, value, _)| all[setting.name()] = json!(value));
    if suggestions.settings.is_empty() { Json::Null } else { all }
}

/// For the commands that this process has, by the whole fleet's watch.
pub(super) async fn suggested_toml(context: &Context) -> String {
    let (all, mut each) = (context.view().await.snapshot, Vec::new());
    in_slices(&all.commands, |command| {
        let own = context.registry().get(&command.group, &command.name);
        each.extend(
            own.map(|own| {
                Suggestions::of(&own, command.watch.as_ref().map(|watch| watch.report()))
            }),
        );
    })
    .await;
    suggest::join(each.into_iter())
}

fn settings(settings: &EffectiveSettings, set_by_calls: PerCall) -> Json {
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
        if Setting::named(setting.name, Kind::Command).is_ok_and(|it| set_by_calls.has(it)) {
            entry["set_by_calls"] = json!(true);
        }
        if !setting.hidden.is_empty() {
            let hidden = |lost: &Hidden| json!({ "value": value(&lost.value), "origin": lost.origin.to_string() });
            entry["hidden"] = setting.hidden.iter().map(hidden).collect();
        }
        entry
    };
    settings.iter().map(entry).collect()
}
