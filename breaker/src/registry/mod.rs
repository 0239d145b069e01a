//! Every command, by group and name.

#[cfg(feature = "test-util")]
mod adoption;
mod catalog;
pub(crate) mod current;
mod naming;
pub(crate) mod site;

use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Arc, Weak};

use dashmap::DashMap;

use self::site::Site;
use crate::base::name::{Name, Parts};
use crate::base::sync::Mutex;
use crate::control::{Changes, SettingsOwner, SettingsStore, StoredSettings};
use crate::events::{Event, Listeners, Subscription};
use crate::handle::{Collapser, Command, Pool};
use crate::settings::{Kind, Layers, Level, SettingsError, SourceId};
use crate::state::{CollapserState, CommandState, Declaration, PoolState};

type Commands = Arc<[Arc<CommandState>]>;

/// Builders can make commands at run time, so their number needs a limit.
const MOST_COMMANDS: usize = 100_000;

/// The registry of this process, or the one of `testing::isolate` while that is in force.
///
/// It lists every annotated function from the start, called or not.
pub fn registry() -> Registry {
    current::in_place_of_global().unwrap_or_else(|| current::global().clone())
}

/// A cheap handle to all commands, pools and collapsers.
#[derive(Clone)]
pub struct Registry(Arc<Contents>);

/// Lets a background task end with the isolated registry that it serves.
#[derive(Clone)]
pub(crate) struct WeakRegistry(Weak<Contents>);

impl WeakRegistry {
    pub(crate) fn upgrade(&self) -> Option<Registry> {
        self.0.upgrade().map(Registry)
    }
}

struct Contents {
    store: Arc<SettingsStore>,
    listeners: Arc<Listeners>,
    /// Written only under the store's lock.
    commands: DashMap<Name, Arc<CommandState>>,
    collapsers: Vec<Arc<CollapserState>>,
    command_of_site: DashMap<usize, Arc<CommandState>>,
    collapser_of_site: DashMap<usize, Arc<CollapserState>>,
    /// For each `#[cache_remove]`: how many commands there were, and those of them that it names.
    named_by_site: DashMap<usize, (usize, Commands)>,
    /// Why each followed source is not in force, by its identity.
    config_errors: Mutex<BTreeMap<String, String>>,
    /// The Spring profiles that the program has chosen, if it has.
    profiles: Mutex<Option<Vec<String>>>,
    #[cfg(feature = "test-util")]
    adoptions: adoption::Adoptions,
    /// What the `metrics` facade has been given of each counter, so that a feed which is started again repeats nothing.
    #[cfg(feature = "metrics")]
    fed_counts: Mutex<BTreeMap<::metrics::Key, u64>>,
}

impl Registry {
    pub(crate) fn new() -> Self {
        let (store, listeners) = (Arc::<SettingsStore>::default(), Arc::default());
        let (mut command_of_site, mut collapser_of_site) = (DashMap::new(), DashMap::new());
        let (commands, mut collapsers) = (DashMap::new(), Vec::new());
        let mut stored = store.lock();
        for entry in catalog::commands() {
            stored.layers.add_name(Kind::Command, &entry.name());
            let command = stored.add_command(entry.name(), entry.declaration(), &listeners);
            command_of_site
                .extend(entry.sites.iter().map(|site| (site.id(), Arc::clone(&command))));
            commands.insert(entry.name(), command);
        }
        for entry in catalog::collapsers() {
            let collapser =
                Arc::new(CollapserState::new(entry.name(), entry.declaration().settings));
            stored.layers.add_name(Kind::Collapser, &entry.name());
            collapser_of_site
                .extend(entry.sites.iter().map(|site| (site.id(), Arc::clone(&collapser))));
            collapsers.push(collapser);
        }
        drop(stored);
        let config_errors = Mutex::default();
        Self(Arc::new(Contents {
            store,
            listeners,
            commands,
            collapsers,
            command_of_site,
            collapser_of_site,
            named_by_site: DashMap::new(),
            config_errors,
            profiles: Mutex::default(),
            #[cfg(feature = "test-util")]
            adoptions: adoption::Adoptions::new(),
            #[cfg(feature = "metrics")]
            fed_counts: Mutex::default(),
        }))
    }

    /// The command with this group and name.
    pub fn get(&self, group: &str, command: &str) -> Option<Command> {
        self.0.commands.get(&Parts::new(group, command)).map(|entry| self.command_handle(&entry))
    }

    /// Every command, by group and then by name.
    pub fn commands(&self) -> Vec<Command> {
        let mut commands: Vec<_> =
            self.0.commands.iter().map(|entry| self.command_handle(&entry)).collect();
        commands.sort_unstable_by(|a, b| Parts::cmp(&a.state.name, &b.state.name));
        commands
    }

    /// The pool of this name, if any command belongs to it.
    pub fn pool(&self, name: &str) -> Option<Pool> {
        self.store().lock().pools.get(name).map(|pool| self.pool_handle(pool))
    }

    /// Every pool that has a limit or threads, by name.
    pub fn pools(&self) -> Vec<Pool> {
        let stored = self.store().lock();
        let mut pools: Vec<_> = stored
            .pools
            .all()
            .filter(|pool| pool.is_in_use())
            .map(|pool| self.pool_handle(pool))
            .collect();
        pools.sort_unstable_by(|a, b| a.name().cmp(b.name()));
        pools
    }

    /// Every `#[collapse]` function, by group and then by name.
    pub fn collapsers(&self) -> Vec<Collapser> {
        self.0.collapsers.iter().map(|collapser| self.collapser_handle(collapser)).collect()
    }

    /// Calls `listener` for the events of every command, as [`Command::subscribe`] does for one.
    pub fn subscribe(&self, listener: impl Fn(&Event) + Send + Sync + 'static) -> Subscription {
        self.0.listeners.add(Arc::new(listener))
    }

    /// Waits until no body with `isolation = "task"` runs. Await it before the program ends, which would drop them.
    ///
    /// It stops no new calls, and a body that hangs keeps it waiting, so put a timeout around it.
    pub async fn wait_for_tasks(&self) {
        // A body may start one of a command that this has passed, so it ends on a round in which none has started.
        let mut started_before = 0;
        loop {
            let listed = self.0.commands.iter().map(|command| command.config_if_called());
            let unlisted = self.0.command_of_site.iter().map(|command| command.config_if_called());
            let (configs, mut started): (Vec<_>, _) =
                (listed.chain(unlisted).flatten().collect(), 0);
            for config in configs {
                if let Some(tasks) = config.limits.tasks.get() {
                    started += tasks.idle().await;
                }
            }
            if std::mem::replace(&mut started_before, started) == started {
                return;
            }
        }
    }

    pub(crate) fn command_handle(&self, state: &Arc<CommandState>) -> Command {
        Command::new(Arc::clone(state), Arc::clone(&self.0.store))
    }

    pub(crate) fn pool_handle(&self, state: &Arc<PoolState>) -> Pool {
        Pool { state: Arc::clone(state), store: Arc::clone(&self.0.store) }
    }

    pub(crate) fn collapser_handle(&self, state: &Arc<CollapserState>) -> Collapser {
        Collapser { state: Arc::clone(state), store: Arc::clone(&self.0.store) }
    }

    pub(crate) fn store(&self) -> &SettingsStore {
        &self.0.store
    }

    pub(crate) fn enter_fleet(&self) {
        self.store().lock().enter_fleet(self.commands_with_fleet_rate());
    }

    pub(crate) fn commands_with_fleet_rate(&self) -> Vec<Arc<CommandState>> {
        let rated = self.0.commands.iter().filter(|command| command.has_fleet_rate());
        rated.map(|command| Arc::clone(&command)).collect()
    }

    pub(crate) fn config_errors(&self) -> &Mutex<BTreeMap<String, String>> {
        &self.0.config_errors
    }

    pub(crate) fn profiles(&self) -> &Mutex<Option<Vec<String>>> {
        &self.0.profiles
    }

    #[cfg(feature = "metrics")]
    pub(crate) fn fed_counts(&self) -> &Mutex<BTreeMap<::metrics::Key, u64>> {
        &self.0.fed_counts
    }

    #[cfg(feature = "test-util")]
    pub(crate) fn erased(&self) -> crate::context::AnyRegistry {
        Arc::clone(&self.0) as _
    }

    pub(crate) fn downgrade(&self) -> WeakRegistry {
        WeakRegistry(Arc::downgrade(&self.0))
    }

    /// Replaces what a source says, for all owners in one step. `audit` sees the result, and the
    /// caller announces it.
    pub(crate) fn edit_source(
        &self,
        id: &SourceId,
        put: impl FnOnce(&mut Layers),
        then: impl FnOnce(&mut StoredSettings, &[SettingsOwner], &Changes),
    ) -> Changes {
        let mut stored = self.store().lock();
        // Pools first, so that a command never arrives in one that still has its old limit.
        let mut owners: Vec<_> = stored.pools.all().cloned().map(SettingsOwner::Pool).collect();
        owners.extend(self.commands().iter().map(Command::owner));
        owners.extend(self.0.collapsers.iter().cloned().map(SettingsOwner::Collapser));
        let source = id.origin(Level::Named).to_string();
        let changes = stored.edit(owners.clone(), &source, put);
        then(&mut stored, &owners, &changes);
        changes
    }

    /// `declared` may hold the user's closure. As a parameter, it is dropped after the lock.
    pub(crate) fn get_or_add(
        &self,
        group: &str,
        command: &str,
        declared: Declaration,
    ) -> Result<Command, SettingsError> {
        let (name, mut stored) = (Name::new(group, command), self.store().lock());
        if let Some(existing) = self.get(group, command) {
            return match existing.state.declared.lacks(&declared, group) {
                Some(setting) => {
                    Err(SettingsError::Conflict { setting, command: name.to_string() })
                }
                None => Ok(existing),
            };
        }
        if self.0.commands.len() >= MOST_COMMANDS {
            return Err(SettingsError::TooManyCommands { limit: MOST_COMMANDS });
        }
        let rivals = stored.layers.rivals(Kind::Command, &name);
        let owners =
            rivals.iter().filter_map(|rival| self.owner(&stored, Kind::Command, rival)).collect();
        let source = "a new command of the same name";
        let changes = stored.edit(owners, source, |layers| layers.add_name(Kind::Command, &name));
        let state = stored.add_command(name.clone(), declared, &self.0.listeners);
        self.0.commands.insert(name.clone(), Arc::clone(&state));
        drop(stored);

        for breach in state.given_settings().breaches(state.declared.features) {
            if breach.settings.iter().any(|setting| state.declared.settings.get(*setting).is_some())
            {
                tracing::warn!(target: "breaker", group, command, "{}", breach.message);
            }
        }
        for rival in rivals {
            tracing::warn!(target: "breaker", command = %name, %rival, "a section of the configuration now fits two commands");
        }
        changes.announce();
        Ok(self.command_handle(&state))
    }

    pub(crate) fn owner(
        &self,
        stored: &StoredSettings,
        kind: Kind,
        name: &Parts,
    ) -> Option<SettingsOwner> {
        match kind {
            Kind::Command => {
                self.0.commands.get(name).map(|entry| SettingsOwner::Command(Arc::clone(&entry)))
            }
            Kind::Pool => stored.pools.get(&name.name).cloned().map(SettingsOwner::Pool),
            Kind::Collapser => self
                .0
                .collapsers
                .iter()
                .find(|collapser| *collapser.name == *name)
                .cloned()
                .map(SettingsOwner::Collapser),
        }
    }

    /// A site that the linker left out of the list still gets a command, though an unlisted one.
    pub(crate) fn command_of(&self, site: &'static Site) -> Arc<CommandState> {
        remembered(&self.0.command_of_site, site, || {
            let (name, declared) = catalog::unlisted(site);
            self.store().lock().add_command(name, declared, &self.0.listeners)
        })
    }

    /// Commands are never removed, so the answer holds while their number does.
    pub(crate) fn commands_named_by(
        &self,
        site: usize,
        names: impl Fn(&Name) -> bool,
    ) -> Arc<[Arc<CommandState>]> {
        let count = self.0.commands.len();
        let known = self.0.named_by_site.get(&site).filter(|known| known.0 == count);
        known.map(|known| Arc::clone(&known.1)).unwrap_or_else(|| {
            let named = self.0.commands.iter().filter(|command| names(&command.name));
            let named: Arc<[_]> = named.map(|command| Arc::clone(&command)).collect();
            self.0.named_by_site.insert(site, (count, Arc::clone(&named)));
            named
        })
    }

    pub(crate) fn collapser_of(&self, site: &'static Site) -> Arc<CollapserState> {
        remembered(&self.0.collapser_of_site, site, || {
            let (name, declared) = catalog::unlisted(site);
            Arc::new(CollapserState::new(name, declared.settings))
        })
    }
}

fn remembered<T>(
    all: &DashMap<usize, Arc<T>>,
    site: &'static Site,
    make: impl FnOnce() -> Arc<T>,
) -> Arc<T> {
    let known = all.get(&site.id()).map(|known| Arc::clone(&known));
    known.unwrap_or_else(|| {
        let made = make();
        Arc::clone(&all.entry(site.id()).or_insert(made))
    })
}

impl fmt::Debug for Registry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Registry").field("commands", &self.commands()).finish_non_exhaustive()
    }
}
