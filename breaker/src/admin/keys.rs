//! What the API tells of keys.

use serde_json::{Value as Json, json};

use super::context::Context;
use crate::base::clock;
use crate::base::future::in_slices;
use crate::circuit::State;
use crate::handle::Command;
use crate::settings::{Force, MaxConcurrent};
use crate::snapshot::CommandSnapshot;
use crate::state::key_name;

/// The most keys of one command in a response.
const MOST_KEYS: usize = 1000;
/// A card has room for no more.
const MOST_FOUND: usize = 3;

/// Those that are open on any replica come first, then the forced ones, then the rest of this process's.
pub(super) fn list(all: &CommandSnapshot, own: Option<&Command>, wanted: &str) -> Vec<Json> {
    let mut keys = hashlink::LinkedHashMap::new();
    let wanted = wanted.to_lowercase();
    let mut add = |key: &str, state: &str, extra: Option<(&str, u64)>| {
        let name = &*key_name(key);
        if keys.len() < MOST_KEYS
            && key.to_lowercase().contains(&wanted)
            && !keys.contains_key(name)
        {
            keys.insert(name.to_owned(), json!({ "key": key, "state": state }));
        }
        // A forced key is known by its name at first.
        if let Some(entry) = keys.get_mut(name).filter(|_| name != key) {
            entry["key"] = json!(key);
        }
        if let Some((entry, (name, number))) = keys.get_mut(name).zip(extra) {
            entry[name] = json!(number);
        }
    };
    let forced =
        own.filter(|_| all.disabled == 0).map(|own| own.state.forced_keys()).unwrap_or_default();
    if all.replicas() > 1 {
        for key in
            all.open_keys.iter().filter(|it| forced.get(&*key_name(&it.key)) != Some(&Force::Open))
        {
            add(&key.key, &key.state, Some(("replicas_open", key.replicas)));
        }
    }
    for (key, force) in &forced {
        let is_all_refused = own.is_some_and(|own| own.state() == State::ForcedOpen);
        add(
            key,
            if is_all_refused { State::ForcedOpen } else { State::Closed.under(*force) }.as_str(),
            None,
        );
    }
    if let Some(config) = own.and_then(|own| own.state.config_if_called()) {
        let (values, now) = (&config.values, clock::now());
        for key in config.keys.all() {
            let limit = match values.in_force(values.key_limit()) {
                MaxConcurrent::Auto => key.max_concurrent(now),
                setting => setting.fixed(),
            };
            add(
                &key.label(),
                key.state(values).as_str(),
                limit.map(|limit| ("max_concurrent", limit.into())),
            );
        }
    }
    all.open_keys.iter().for_each(|key| add(&key.key, &key.state, None));
    keys.into_iter().map(|(_, entry)| entry).collect()
}

/// Those of this process. A key that is forced open refuses calls also if it is not in the table.
pub(super) fn refusing(command: &Command) -> Vec<String> {
    let (mut forced, (_, tripped)) = (command.state.forced_keys(), command.state.key_counts());
    let mut keys = if tripped > 0 { command.keys() } else { Vec::new() };
    keys.retain(|(_, state)| state.refuses());
    for (key, _) in &keys {
        forced.remove(&*key_name(key));
    }
    let is_in_force = !forced.is_empty() && command.state.given_settings().is_enabled();
    forced.retain(|_, force| is_in_force && *force == Force::Open);
    keys.into_iter().map(|(key, _)| key).chain(forced.into_keys()).take(MOST_KEYS).collect()
}

/// The commands that have a key with `wanted` in it, whatever its case.
pub(super) async fn find(context: &Context, wanted: &str) -> Json {
    let (all, mut found) = (context.view().await.snapshot, Vec::new());
    in_slices(&all.commands, |command| {
        let own = context.registry().get(&command.group, &command.name);
        let keys = list(command, own.as_ref(), wanted).into_iter().take(MOST_FOUND);
        let keys: Vec<_> = keys.map(|mut entry| entry["key"].take()).collect();
        if !keys.is_empty() {
            found.push(json!({ "group": command.group, "name": command.name, "keys": keys }));
        }
    })
    .await;
    found.into()
}
