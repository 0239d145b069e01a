//! Which registry this thread uses.

use once_cell::sync::OnceCell;

use super::Registry;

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
#[inline]
pub(crate) fn isolated() -> Option<Registry> {
    #[cfg(feature = "test-util")]
    return crate::context::registries::current()?.downcast().ok().map(Registry);
    #[cfg(not(feature = "test-util"))]
    None
}
