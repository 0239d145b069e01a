//! `#[cache_remove]`: a write drops what the request cache and the stale values have from before it.

use std::hash::Hash;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::ScopeCore;
use crate::base::key::Key;
use crate::base::name::Name;
use crate::handle::Command;
use crate::settings::Features;
use crate::state::CommandState;

/// What one `#[cache_remove]` names: every command of this name, or the one in `group`.
#[allow(missing_docs)]
pub struct RemovalSite {
    pub group: Option<&'static str>,
    pub command: &'static str,
    pub is_checked: AtomicBool,
}

impl RemovalSite {
    /// A default name may have been qualified, as in `Users::get`.
    fn names(&self, name: &Name) -> bool {
        let unqualified = name.name.strip_suffix(self.command);
        unqualified.is_some_and(|owner| owner.is_empty() || owner.ends_with("::"))
            && self.group.is_none_or(|group| *name.group == *group)
    }

    fn commands(&'static self) -> Arc<[Arc<CommandState>]> {
        crate::registry()
            .commands_named_by(std::ptr::from_ref(self).addr(), |name| self.names(name))
    }
}

/// A pending removal. Its key is made before the function may change its arguments.
pub struct Removal {
    site: &'static RemovalSite,
    scope: Option<Arc<ScopeCore>>,
    key: Option<Key>,
}

impl UnwindSafe for Removal {}
impl RefUnwindSafe for Removal {}

impl Removal {
    /// `key` is only made if there can be anything to remove.
    pub fn new(site: &'static RemovalSite, key: impl FnOnce() -> Key) -> Self {
        let scope = ScopeCore::current();
        let is_needed = scope.is_some() || site.commands().iter().any(|it| keeps_stale_values(it));
        Self { site, scope, key: is_needed.then(key) }
    }

    /// For a function that has succeeded.
    pub fn apply(self) {
        let Self { site, scope, key: Some(key) } = self else { return };
        if let Some(scope) = scope {
            scope.cache.remove(|name| site.names(name), &key);
        }
        let commands = site.commands();
        commands.iter().for_each(|command| remove_stale_value(command, &key));

        let caches = |it: &Arc<CommandState>| {
            it.declared.features.has(Features::CACHE) || keeps_stale_values(it)
        };
        if !site.is_checked.swap(true, Ordering::Relaxed) && !commands.iter().any(caches) {
            let RemovalSite { group, command, .. } = *site;
            tracing::warn!(target: "breaker", group, command, "`cache_remove` names no command that has a cache");
        }
    }
}

fn keeps_stale_values(command: &CommandState) -> bool {
    command.declared.features.has(Features::STALE)
}

fn remove_stale_value(command: &CommandState, key: &Key) {
    if let Some(config) = command.config_if_called().filter(|_| keeps_stale_values(command)) {
        config.remove_good_value(key.fingerprint());
    }
}

impl Command {
    /// Drops this command's entry for `key` from the cache of the current request scope, and its stale value.
    ///
    /// It is to [`Invocation::cache_key`](crate::Invocation::cache_key) what
    /// [`cache_remove`](crate::cache_remove) is to the attribute's `cache`.
    pub fn cache_remove<K: Hash + Eq + Send + Sync + 'static>(&self, key: K) {
        let key = Key::new(key);
        if let Some(scope) = ScopeCore::current() {
            scope.cache.remove(|name| *name == self.state.name, &key);
        }
        remove_stale_value(&self.state, &key);
    }
}
