//! Which registry this thread uses.

use std::borrow::Cow;
use std::sync::Arc;

use once_cell::sync::OnceCell;

use super::Registry;
use super::site::Site;
use crate::settings::Features;
use crate::state::CommandState;

pub(super) fn global() -> &'static Registry {
    static GLOBAL: OnceCell<Registry> = OnceCell::new();
    let mut fresh = false;
    let registry = GLOBAL.get_or_init(|| {
        fresh = true;
        Registry::new()
    });
    // After the cell is set, because the log's subscriber may itself call a command.
    for command in if fresh { registry.commands() } else { Vec::new() } {
        for conflict in &command.state.declared.conflicts {
            tracing::warn!(target: "breaker", group = command.group(), command = command.name(), "{conflict}");
        }
    }
    registry
}

/// The registry of `testing::isolate`, if one is in force.
#[cfg(feature = "test-util")]
#[inline]
pub(crate) fn isolated() -> Option<Registry> {
    crate::context::registries::current()?.downcast().ok().map(Registry)
}

/// The same, for a caller that otherwise uses the global registry.
#[inline]
pub(super) fn in_place_of_global() -> Option<Registry> {
    #[cfg(feature = "test-util")]
    return isolated().or_else(|| {
        crate::context::registries::note_global_use();
        None
    });
    #[cfg(not(feature = "test-util"))]
    None
}

impl Site {
    /// The command, and the parts of it that this function declares.
    #[inline]
    pub(crate) fn bind(&'static self) -> (Cow<'static, Arc<CommandState>>, Features) {
        if let Some(registry) = in_place_of_global() {
            return (Cow::Owned(registry.command_of(self)), self.all_features().of_call());
        }
        let (command, features) = self.binding.0.get().unwrap_or_else(|| self.bind_globally());
        (Cow::Borrowed(command), *features)
    }

    #[cold]
    fn bind_globally(&'static self) -> &'static (Arc<CommandState>, Features) {
        let registry = global();
        self.binding.0.get_or_init(|| (registry.command_of(self), self.all_features().of_call()))
    }
}
