//! Whatever has settings, and a change of them.

use std::sync::Arc;

use crate::events::EventKind;
use crate::settings::{Hidden, Setting, Settings, Target, Value};
use crate::state::{CollapserState, CommandState, PoolState};

#[derive(Clone)]
pub(crate) enum SettingsOwner {
    Command(Arc<CommandState>),
    Pool(Arc<PoolState>),
    Collapser(Arc<CollapserState>),
}

impl SettingsOwner {
    pub(crate) fn target(&self) -> Target<'_> {
        match self {
            Self::Command(command) => command.target(),
            Self::Pool(pool) => pool.target(),
            Self::Collapser(collapser) => collapser.target(),
        }
    }
}

/// An owner's settings before and after an edit.
pub(super) struct Change {
    pub(super) owner: SettingsOwner,
    pub(super) before: Settings,
    pub(super) after: Settings,
    /// The values that the edit brought, and that are not in force.
    pub(super) given_in_vain: Vec<Hidden>,
}

impl Change {
    /// Each setting whose value in force has changed, with the old and the new.
    pub(super) fn values(&self) -> impl Iterator<Item = (Setting, Value, Value)> {
        let (target, differs) = (self.owner.target(), self.before != self.after);
        Setting::of(target.kind)
            .filter(move |setting| differs && target.has(*setting))
            .map(move |of| (of, target.value(&self.before, of), target.value(&self.after, of)))
            .filter(|(_, from, to)| from != to)
    }

    pub(super) fn announce(self) {
        let name = self.owner.target().name;
        for (setting, from, to) in self.values() {
            if setting.is_share_of_faults() && to.as_number() > Some(0.0) {
                tracing::warn!(target: "breaker", %name, setting = setting.name(), %to, "faults will be injected on purpose");
            }
            let setting = setting.name();
            tracing::debug!(target: "breaker", %name, setting, %from, %to, "setting changed");
            if let SettingsOwner::Command(command) = &self.owner {
                command.emit(None, || EventKind::SettingChanged { setting, from, to });
            }
        }
        match &self.owner {
            SettingsOwner::Command(command) => command.finish_change_of_settings(),
            SettingsOwner::Pool(pool) => pool.finish_change_of_settings(),
            SettingsOwner::Collapser(_) => {}
        }
    }
}
