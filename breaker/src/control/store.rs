//! All the settings of one registry, under one lock.

use std::sync::{Arc, MutexGuard};

use super::edit::Edit;
use super::owner::{Change, SettingsOwner};
use super::pools::Pools;
use super::timeline::{Entry, Timeline};
use crate::base::clock;
use crate::base::name::{Name, Parts};
use crate::base::sync::Mutex;
use crate::events::Listeners;
use crate::settings::{
    EffectiveSettings, Force, ForcedKeys, Hidden, Layers, Origin, Setting, Settings, SettingsError,
};
use crate::state::{CommandState, Declaration, ResolvedSettings};

/// As many as a command has keys by default.
const MOST_FORCED_KEYS: usize = 1000;

/// No call takes its lock.
#[derive(Default)]
pub(crate) struct SettingsStore(Mutex<StoredSettings>);

#[derive(Default)]
pub(crate) struct StoredSettings {
    pub(crate) layers: Layers,
    pub(crate) pools: Pools,
    pub(crate) timeline: Timeline,
    in_fleet: bool,
}

/// What one edit has changed. It is announced once the store is unlocked.
#[must_use]
pub(crate) struct Changes {
    each: Vec<Change>,
    pub(super) entries: Vec<Entry>,
}

impl Changes {
    /// Does the part of an edit that runs other people's code: wakers, listeners and the log.
    pub(crate) fn announce(self) {
        self.each.into_iter().for_each(Change::announce);
        self.entries.iter().for_each(Entry::log_if_hidden);
    }
}

impl SettingsStore {
    pub(crate) fn lock(&self) -> MutexGuard<'_, StoredSettings> {
        self.0.lock()
    }

    pub(crate) fn explain(&self, owner: &SettingsOwner) -> EffectiveSettings {
        let conflicts = match owner {
            SettingsOwner::Command(command) => command.declared.conflicts.clone(),
            _ => Vec::new(),
        };
        EffectiveSettings { entries: self.lock().layers.explain(owner.target()), conflicts }
    }

    pub(crate) fn configure(
        &self,
        owner: SettingsOwner,
        settings: Settings,
    ) -> Result<(), SettingsError> {
        self.apply(owner, &Edit::set(settings))
    }

    pub(crate) fn clear(&self, owner: SettingsOwner, name: &str) -> Result<(), SettingsError> {
        let setting = Setting::named(name, owner.target().kind)?;
        self.apply(owner, &Edit::clear([setting]))
    }

    /// Makes the change in this process, in the run-time layer and in one step.
    pub(crate) fn apply(&self, owner: SettingsOwner, edit: &Edit) -> Result<(), SettingsError> {
        edit.check(&owner)?;
        if let SettingsOwner::Command(command) = &owner {
            if edit.forces() && !command.given_settings().is_enabled() {
                let (group, command) = (&*command.name.group, &*command.name.name);
                tracing::warn!(target: "breaker", group, command, "a forcing has no effect while `enabled = false`");
            }
            if edit.reset {
                command.close_circuits();
            }
            edit.forced_keys
                .iter()
                .filter(|_| edit.resets_keys)
                .for_each(|(key, _)| command.close_circuit_of_key(key));
        }
        let (section, mut stored) = (owner.target().section(), self.lock());
        let forced_keys = stored.forced_keys_after(&owner, edit)?;
        // A handle may have outlived its pool, whose name another has taken since.
        let successor = match &owner {
            SettingsOwner::Pool(pool) => {
                stored.pools.get(&pool.name.name).cloned().map(SettingsOwner::Pool)
            }
            _ => None,
        };
        let owners = vec![successor.unwrap_or_else(|| owner.clone())];
        let changes = stored.edit(owners, &Origin::Runtime.to_string(), |layers| {
            if let SettingsOwner::Command(command) = &owner {
                match forced_keys.is_empty() {
                    true => layers.runtime.forced_keys.remove(&*command.name),
                    false => {
                        layers.runtime.forced_keys.insert(Parts::clone(&command.name), forced_keys)
                    }
                };
            }
            let settings = layers.runtime.section(section.clone());
            if edit.clears_all {
                *settings = Settings::new();
            }
            edit.clear.iter().for_each(|setting| settings.remove(*setting));
            settings.merge(&edit.set);
            if settings.is_empty() {
                layers.runtime.sections.remove(&section);
                layers.runtime.expiries.remove(&section);
            }
            for (setting, _) in edit.set.iter().filter(|entry| entry.0.is_share_of_faults()) {
                let end = clock::now() + layers.resolve(owner.target()).lifetime_of_faults();
                layers.runtime.expire(section.clone(), setting, end);
            }
        });
        drop(stored);
        changes.announce();
        Ok(())
    }
}

impl StoredSettings {
    /// In the run-time layer.
    fn forced_keys_after(
        &self,
        owner: &SettingsOwner,
        edit: &Edit,
    ) -> Result<ForcedKeys, SettingsError> {
        let before = self.layers.runtime.forced_keys.get(&**owner.target().name);
        let mut all =
            before.filter(|_| !edit.reset && !edit.clears_all).cloned().unwrap_or_default();
        all.extend(edit.forced_keys.iter().cloned());
        all.retain(|_, force| *force != Force::Off);
        if all.len() > MOST_FORCED_KEYS {
            let (value, rule) =
                ((all.len() as f64).into(), "a command can have 1000 forced keys at most");
            return Err(SettingsError::OutOfRange { setting: "force", value, rule });
        }
        Ok(all)
    }

    /// Makes a command with the settings that the layers give it now.
    pub(crate) fn add_command(
        &mut self,
        name: Name,
        declared: Declaration,
        shared_listeners: &Arc<Listeners>,
    ) -> Arc<CommandState> {
        let given = self.layers.resolve(declared.target(&name));
        let pool = self.pools.join(declared.target(&name), &given, &mut self.layers);
        let faults = self.layers.faults(declared.target(&name), &given);
        let overruled = self.layers.overruled(declared.target(&name));
        let given = ResolvedSettings {
            settings: given.shrunk(),
            overruled,
            forced_keys: self.layers.forced_keys(declared.target(&name)),
            faults,
            pool,
            in_fleet: self.in_fleet,
        };
        Arc::new(CommandState::new(name, declared, given, Arc::clone(shared_listeners)))
    }

    /// From now on a command has only a share of its `fleet_rate_per_sec`. `commands` are those that have that setting.
    pub(crate) fn enter_fleet(&mut self, commands: Vec<Arc<CommandState>>) {
        self.in_fleet = true;
        for command in commands {
            let settings = command.given_settings();
            self.put_in_force(&SettingsOwner::Command(command), &settings, &settings);
        }
    }

    /// Edits the layers on behalf of `source`, and brings `owners` up to date.
    pub(crate) fn edit(
        &mut self,
        owners: Vec<SettingsOwner>,
        source: &str,
        edit: impl FnOnce(&mut Layers),
    ) -> Changes {
        let before: Vec<_> =
            owners.iter().map(|owner| self.layers.resolve_with_hidden(owner.target())).collect();
        edit(&mut self.layers);
        let update = |(owner, (before, was_hidden)): (SettingsOwner, (Settings, Vec<Hidden>))| {
            let (after, mut given_in_vain) = self.layers.resolve_with_hidden(owner.target());
            given_in_vain.retain(|now| {
                let is_same = |was: &Hidden| {
                    (was.setting, &was.value, &was.origin) == (now.setting, &now.value, &now.origin)
                };
                let was_in_force = owner.target().value(&before, now.setting) == now.value;
                !was_in_force && !was_hidden.iter().any(is_same)
            });
            // Equal shares of faults may end at another time.
            let has_faults = after.iter().any(|(setting, _)| setting.is_share_of_faults());
            // An equal value from a stronger layer overrules the calls' own.
            let has_other_rank = || matches!(&owner, SettingsOwner::Command(it) if it.overruled() != self.layers.overruled(it.target()));
            let has_other_keys = || matches!(&owner, SettingsOwner::Command(it) if it.forced_keys() != self.layers.forced_keys(it.target()));
            if after != before || has_faults || has_other_rank() || has_other_keys() {
                self.put_in_force(&owner, &before, &after);
            }
            Change { owner, before, after, given_in_vain }
        };
        let each: Vec<_> = owners.into_iter().zip(before).map(update).collect();
        self.pools.remove_deserted(&mut self.layers);
        Changes { entries: self.timeline.add(&each, source), each }
    }

    fn put_in_force(&mut self, owner: &SettingsOwner, before: &Settings, after: &Settings) {
        match owner {
            SettingsOwner::Command(command) => {
                command.apply(ResolvedSettings {
                    settings: after.clone(),
                    overruled: self.layers.overruled(command.target()),
                    forced_keys: self.layers.forced_keys(command.target()),
                    faults: self.layers.faults(command.target(), after),
                    pool: self.pools.join(command.target(), after, &mut self.layers),
                    in_fleet: self.in_fleet,
                });
                self.pools.leave(command.target(), before);
            }
            SettingsOwner::Pool(pool) => pool.apply(after),
            SettingsOwner::Collapser(collapser) => collapser.apply(after),
        }
    }
}
