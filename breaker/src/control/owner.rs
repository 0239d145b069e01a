//! Whatever has settings, and a change of them.

use std::sync::Arc;

use crate::events::EventKind;
use crate::settings::{Setting, Settings, Target};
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

/// An owner's settings before and after a change.
pub(crate) struct Change {
    pub(super) owner: SettingsOwner,
    pub(super) before: Settings,
    pub(super) after: Settings,
}

impl Change {
    /// Does the part of a change that runs other people's code: wakers, listeners and the log.
    pub(crate) fn announce(self) {
        let target = self.owner.target();
        let changed = Setting::of(target.kind).filter(|_| self.before != self.after);
        for setting in changed.filter(|setting| target.has(*setting)) {
            let (from, to) =
                (target.value(&self.before, setting), target.value(&self.after, setting));
            if from != to {
                if setting.is_share_of_faults() && to.as_number() > Some(0.0) {
                    tracing::warn!(target: "breaker", name = %target.name, setting = setting.name(), %to, "faults will be injected on purpose");
                }
                let setting = setting.name();
                tracing::debug!(target: "breaker", name = %target.name, setting, %from, %to, "setting changed");
                if let SettingsOwner::Command(command) = &self.owner {
                    command.emit(None, || EventKind::SettingChanged { setting, from, to });
                }
            }
        }
        match &self.owner {
            SettingsOwner::Command(command) => command.announce_settings(),
            SettingsOwner::Pool(pool) => pool.bulkhead.serve_waiters(),
            SettingsOwner::Collapser(_) => {}
        }
    }
}
