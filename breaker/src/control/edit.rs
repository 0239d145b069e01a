//! An operator's change to one command, pool or collapser, whether local or for a fleet.

use std::fmt;

use super::owner::SettingsOwner;
use crate::settings::{Force, Setting, Settings, SettingsError};

#[derive(Clone, Debug, Default)]
pub(crate) struct Edit {
    pub(crate) set: Settings,
    pub(crate) clear: Vec<Setting>,
    /// Closes the circuit, after the rest.
    pub(crate) reset: bool,
}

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

    pub(crate) fn check(&self, owner: &SettingsOwner) -> Result<(), SettingsError> {
        if self.reset {
            owner.target().check(&Settings::new().force(Force::Off))?;
        }
        owner.target().check(&self.set)
    }
}

impl fmt::Display for Edit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.reset {
            return f.write_str("reset");
        }
        let set = self.set.iter().map(|(setting, value)| format!("{} = {value}", setting.name()));
        let cleared = self.clear.iter().map(|setting| format!("clear {}", setting.name()));
        f.write_str(&set.chain(cleared).collect::<Vec<_>>().join(", "))
    }
}
