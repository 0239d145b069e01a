//! What the routes tell of a fleet, and of what only its other builds have.

use std::collections::HashSet;

use serde_json::{Value as Json, json};

use super::json::{self, Commands};
use super::overrides::OVERRIDES_IN_OVERVIEW;
use super::reader::Reader;
use crate::base::name::Parts;
use crate::base::text::epoch_millis;
use crate::control::Subject;
use crate::fleet::{Change, Fleet, Listed, View};
use crate::settings::{Kind, Setting};
use crate::snapshot::Snapshot;

pub(super) fn overview(fleet: &Fleet, view: &View) -> Json {
    let status = fleet.status();
    let error = status.error.as_ref().or(view.error.as_ref()).map(ToString::to_string);
    let change = |change: &Change| json!({ "at": epoch_millis(change.at), "replica": change.replica, "target": change.target, "change": change.description });
    json!({
        "service": fleet.service(),
        "connected": error.is_none(),
        "error": error,
        "replicas": view.replicas,
        "is_this_replica_only": view.error.is_some(),
        "skipped": status.skipped.iter().chain(&view.skipped).collect::<Vec<_>>(),
        "history": view.history.iter().map(change).collect::<Json>(),
        "overrides": overrides(fleet, &view.snapshot, OVERRIDES_IN_OVERVIEW),
        "override_count": fleet.overrides().len(),
    })
}

/// Those that no replica uses come first, as no card shows them.
pub(super) fn overrides(fleet: &Fleet, snapshot: &Snapshot, most: usize) -> Json {
    let commands = snapshot.commands.iter().map(|each| ("command", &*each.group, &*each.name));
    let pools = snapshot.pools.iter().map(|each| ("pool", "", &*each.name));
    let collapsers =
        snapshot.collapsers.iter().map(|each| ("collapser", &*each.group, &*each.name));
    let present: HashSet<_> = commands.chain(pools).chain(collapsers).collect();
    let is_in_use = |Listed { field, .. }: &Listed| {
        present.contains(&(&*field.kind, &*field.name.group, &*field.name.name))
    };
    let all = fleet.overrides();
    let mut all: Vec<_> = all.iter().map(|each| (is_in_use(each), each)).collect();
    all.sort_by_key(|(in_use, each)| (*in_use, each.is_understood));
    let entry = |(in_use, Listed { field, value, at, is_understood }): (bool, &Listed)| json!({ "kind": field.kind, "group": field.name.group, "name": field.name.name, "setting": field.setting, "value": value, "at": at, "in_use": in_use, "understood": is_understood });
    all.into_iter().take(most).map(entry).collect()
}

/// The fleet's overrides of one subject, as names and values.
pub(super) fn overrides_of(fleet: &Fleet, subject: &Subject) -> Vec<(String, String)> {
    let all = fleet.overrides();
    let own = all.iter().filter(|each| each.field.is_of(subject.kind, &subject.name));
    own.map(|each| (each.field.setting.clone(), each.value.clone())).collect()
}

/// The figures of something that this process lacks, if another replica has it.
pub(super) fn figures(subject: &Subject, all: &Snapshot, reader: Reader) -> Option<Json> {
    let is_it = |group: &str, name: &str| subject.name == Parts::new(group, name);
    match subject.kind {
        Kind::Command => {
            let at = all.commands.iter().position(|each| is_it(&each.group, &each.name))?;
            let mut detail = Commands::new(all, reader).one(at);
            detail["by_replica"] = json::replica_rows(&all.commands[at]);
            detail["keys"] = super::keys::list(&all.commands[at], None, "").into();
            Some(detail)
        }
        Kind::Pool => all.pools.iter().find(|each| is_it("", &each.name)).map(json::pool),
        Kind::Collapser => {
            all.collapsers.iter().find(|each| is_it(&each.group, &each.name)).map(json::collapser)
        }
    }
}

/// Of its settings, this process knows only what the fleet has overridden.
pub(super) fn foreign_detail(
    fleet: &Fleet,
    subject: &Subject,
    all: &Snapshot,
    reader: Reader,
) -> Json {
    let stored = overrides_of(fleet, subject);
    let origin = format!("fleet {}", fleet.service());
    let overridden = stored
        .iter()
        .map(|(name, value)| json!({ "name": name, "value": value, "origin": origin, "overridden": true }));
    let others = Setting::of(subject.kind)
        .filter(|setting| stored.iter().all(|(name, _)| name != setting.name()))
        .map(|setting| json!({ "name": setting.name(), "value": null, "origin": "not known here", "overridden": false }));
    let mut detail = figures(subject, all, reader)
        .unwrap_or_else(|| json!({ "group": subject.name.group, "name": subject.name.name }));
    detail["local"] = json!(false);
    detail["settings"] = overridden.chain(others).collect();
    for list in ["conflicts", "changes", "keys", "state_changes"] {
        if detail[list].is_null() {
            detail[list] = json!([]);
        }
    }
    detail
}
