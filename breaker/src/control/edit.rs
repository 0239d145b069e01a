//! An operator's change to one command, pool or collapser, whether local or for a fleet.

use std::fmt;

use super::owner::SettingsOwner;
use crate::base::name::Parts;
use crate::settings::{Features, Force, Kind, Setting, Settings, SettingsError, Value};
use crate::state::{key_label, key_name};

#[derive(Clone, Debug, Default)]
pub(crate) struct Edit {
    pub(crate) set: Settings,
    pub(crate) clear: Vec<Setting>,
    pub(crate) clears_all: bool,
    /// For a fleet: settings that only other builds have, each with its new text or cleared.
    pub(crate) foreign: Vec<(String, Option<String>)>,
    /// Closes the circuit, after the rest.
    pub(crate) reset: bool,
    /// By their names. `Force::Off` ends a key's forcing.
    pub(crate) forced_keys: Vec<(String, Force)>,
    /// Closes the circuits of those keys too.
    pub(crate) resets_keys: bool,
}

/// With a key's label after it, this stands where a setting's name would. No release knows such a setting, so each skips it.
pub(crate) const FORCE_OF_KEY: &str = "force:";

impl Edit {
    pub(crate) fn set(set: Settings) -> Self {
        Self { set, ..Self::default() }
    }

    pub(crate) fn force(force: Force) -> Self {
        Self::set(Settings::new().force(force))
    }

    pub(crate) fn clear(clear: impl IntoIterator<Item = Setting>) -> Self {
        Self { clear: clear.into_iter().collect(), ..Self::default() }
    }

    pub(crate) fn reset() -> Self {
        Self { reset: true, ..Self::clear([Setting::Force]) }
    }

    pub(crate) fn force_key(key: &str, force: Force) -> Self {
        Self {
            forced_keys: vec![(key_name(&key_label(key.to_owned())).into_owned(), force)],
            ..Self::default()
        }
    }

    pub(crate) fn reset_key(key: &str) -> Self {
        Self { resets_keys: true, ..Self::force_key(key, Force::Off) }
    }

    /// Whether it does nothing but force a circuit.
    pub(crate) fn forces(&self) -> bool {
        let forces_a_key = self.forced_keys.iter().any(|(_, force)| *force != Force::Off);
        (forces_a_key || self.set.forced() != Force::Off) && self.as_text().count() == 1
    }

    /// Each setting that it names, with its new value or cleared.
    pub(crate) fn as_text(&self) -> impl Iterator<Item = (String, Option<String>)> {
        let set = self.set.iter().map(|(setting, value)| (setting.name(), Some(value.to_string())));
        let cleared = self.clear.iter().map(|setting| (setting.name(), None));
        let foreign = self.foreign.iter().map(|(name, value)| (name.as_str(), value.clone()));
        let keys = self.forced_keys.iter().map(|(key, force)| {
            (
                format!("{FORCE_OF_KEY}{key}"),
                (*force != Force::Off).then(|| Value::from(*force).to_string()),
            )
        });
        set.chain(cleared).chain(foreign).map(|(name, value)| (name.to_owned(), value)).chain(keys)
    }

    pub(crate) fn check(&self, owner: &SettingsOwner) -> Result<(), SettingsError> {
        let target = owner.target();
        if self.forced_keys.iter().any(|(_, force)| *force != Force::Off || self.resets_keys) {
            target.check(&Settings::new().force(Force::Off))?;
            if !target.features.has(Features::KEYS) {
                let (command, reason) = (target.name.to_string(), Features::KEYS.why_needed());
                return Err(SettingsError::NotDeclared { setting: "key", command, reason });
            }
        }
        if self.reset {
            owner.target().check(&Settings::new().force(Force::Off))?;
        }
        owner.target().check(&self.set)
    }
}

impl fmt::Display for Edit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some((key, _)) = self.forced_keys.first().filter(|_| self.resets_keys) {
            return write!(f, "reset key {key}");
        }
        if self.reset || self.clears_all {
            return f.write_str(if self.reset { "reset" } else { "clear all" });
        }
        let each = self.as_text().map(|(name, value)| {
            value.map_or_else(|| format!("clear {name}"), |value| format!("{name} = {value}"))
        });
        f.write_str(&each.collect::<Vec<_>>().join(", "))
    }
}

/// What an edit is for. In a fleet, that may be something which only other builds have.
#[derive(Clone)]
pub(crate) struct Subject {
    pub(crate) kind: Kind,
    pub(crate) name: Parts,
    pub(crate) owner: Option<SettingsOwner>,
}

impl Subject {
    pub(crate) fn check(&self, edit: &Edit) -> Result<(), SettingsError> {
        self.owner.as_ref().map_or_else(|| edit.set.check(self.kind), |owner| edit.check(owner))
    }
}

impl From<SettingsOwner> for Subject {
    fn from(owner: SettingsOwner) -> Self {
        let (kind, name) = (owner.target().kind, Parts::clone(owner.target().name));
        Self { kind, name, owner: Some(owner) }
    }
}

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.kind.noun(), self.name)
    }
}
