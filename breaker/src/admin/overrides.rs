//! The overrides of a service that has no fleet.

use serde_json::{Value as Json, json};

use crate::base::clock;
use crate::base::name::Parts;
use crate::base::text::epoch_millis;
use crate::control::FORCE_OF_KEY;
use crate::registry::Registry;
use crate::settings::{Kind, Origin, Section, Value};

/// The page asks for the overview every second. `/api/overrides` has all.
pub(super) const OVERRIDES_IN_OVERVIEW: usize = 200;

/// All that was set at run time, in the shape of a fleet's overrides. `at` is null if the timeline does not have it.
pub(super) fn local(registry: &Registry) -> Vec<Json> {
    let (stored, now, source) =
        (registry.store().lock(), clock::now(), Origin::Runtime.to_string());
    let entry = |kind: Kind, name: &Parts, setting: &str, value: &Value| {
        let mut changes = stored.timeline.entries().filter(|it| {
            it.what.kind == kind && it.what.setting.name() == setting && it.what.source == source
        });
        let at = changes
            .find(|it| it.names.iter().any(|it| **it == *name))
            .map(|it| epoch_millis(it.at));
        json!({ "kind": kind.noun(), "group": name.group, "name": name.name, "setting": setting, "value": value.to_string(), "at": at, "in_use": true, "understood": true })
    };
    let (runtime, mut all) = (&stored.layers.runtime, Vec::new());
    for (section, settings) in &runtime.sections {
        let Section::Exact(kind, name) = section else { continue };
        let end = |setting| runtime.expiries.get(section)?.get(&setting).copied();
        let lasting =
            settings.iter().filter(|(setting, _)| end(*setting).is_none_or(|end| now < end));
        all.extend(lasting.map(|(setting, value)| entry(*kind, name, setting.name(), value)));
    }
    for (name, keys) in &runtime.forced_keys {
        all.extend(keys.iter().map(|(key, force)| {
            entry(Kind::Command, name, &format!("{FORCE_OF_KEY}{key}"), &Value::from(*force))
        }));
    }
    all
}
