//! Every command, by group and name.

mod catalog;
pub(crate) mod current;
mod naming;
pub(crate) mod site;

use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, Weak};

use dashmap::DashMap;

use self::site::Site;
use crate::base::name::{Name, Parts};
use crate::command::{Board, Change, Collapser, Command, Declaration, Hub, Member, Pool};
use crate::events::{Event, Subscription};
use crate::settings::{Document, Kind, SettingsError, SourceId};

/// Builders can make commands at run time, so their number needs a limit.
const MOST_COMMANDS: usize = 100_000;

/// The registry of this process, or the one of `testing::isolate` while that is in force.
///
/// It lists every annotated function from the start, called or not.
pub fn registry() -> Registry {
    current::isolated().unwrap_or_else(|| current::global().clone())
}

/// A cheap handle to all commands, pools and collapsers.
#[derive(Clone)]
pub struct Registry(Arc<Members>);

/// Lets a background task end with the isolated registry that it serves.
#[derive(Clone)]
pub(crate) struct WeakRegistry(Weak<Members>);

impl WeakRegistry {
    pub(crate) fn upgrade(&self) -> Option<Registry> {
        self.0.upgrade().map(Registry)
    }
}

struct Members {
    hub: Arc<Hub>,
    /// Written only under the lock of the hub's board.
    commands: DashMap<Name, Command>,
    collapsers: Vec<Collapser>,
    command_of_site: HashMap<usize, Command>,
    collapser_of_site: HashMap<usize, Collapser>,
}

impl Registry {
    pub(crate) fn new() -> Self {
        let hub = Arc::<Hub>::default();
        let (mut command_of_site, mut collapser_of_site) = (HashMap::new(), HashMap::new());
        let (commands, mut collapsers) = (DashMap::new(), Vec::new());
        let mut board = hub.board.lock();
        for entry in catalog::commands() {
            let command = Command::new(entry.name(), entry.declaration(), &hub);
            board.layers.add_name(Kind::Command, command.full_name());
            board.add_command(&command);
            command_of_site.extend(entry.sites.iter().map(|site| (site.id(), command.clone())));
            commands.insert(entry.name(), command);
        }
        for entry in catalog::collapsers() {
            let collapser = Collapser::new(entry.name(), entry.declaration().settings, &hub);
            board.layers.add_name(Kind::Collapser, &entry.name());
            collapser_of_site.extend(entry.sites.iter().map(|site| (site.id(), collapser.clone())));
            collapsers.push(collapser);
        }
        drop(board);
        Self(Arc::new(Members { hub, commands, collapsers, command_of_site, collapser_of_site }))
    }

    /// The command with this group and name.
    pub fn get(&self, group: &str, command: &str) -> Option<Command> {
        self.0.commands.get(&Parts::new(group, command)).map(|entry| entry.clone())
    }

    /// Every command, by group and then by name.
    pub fn commands(&self) -> Vec<Command> {
        let mut commands: Vec<_> = self.0.commands.iter().map(|entry| entry.clone()).collect();
        commands.sort_unstable_by(|a, b| Parts::cmp(a.full_name(), b.full_name()));
        commands
    }

    /// The pool of this name, if any command belongs to it.
    pub fn pool(&self, name: &str) -> Option<Pool> {
        let core = self.0.hub.board.lock().pool(name).cloned()?;
        Some(Pool { core, hub: Arc::clone(&self.0.hub) })
    }

    /// Every pool that has a limit or threads, by name.
    pub fn pools(&self) -> Vec<Pool> {
        let board = self.0.hub.board.lock();
        let in_use = board.pools().filter(|core| core.is_in_use()).cloned();
        let mut pools: Vec<_> =
            in_use.map(|core| Pool { core, hub: Arc::clone(&self.0.hub) }).collect();
        pools.sort_unstable_by(|a, b| a.name().cmp(b.name()));
        pools
    }

    /// Every `#[collapse]` function, by group and then by name.
    pub fn collapsers(&self) -> Vec<Collapser> {
        self.0.collapsers.clone()
    }

    /// Calls `listener` for the events of every command, as [`Command::subscribe`] does for one.
    pub fn subscribe(&self, listener: impl Fn(&Event) + Send + Sync + 'static) -> Subscription {
        self.0.hub.listeners.add(Arc::new(listener))
    }

    pub(crate) fn hub(&self) -> &Arc<Hub> {
        &self.0.hub
    }

    pub(crate) fn downgrade(&self) -> WeakRegistry {
        WeakRegistry(Arc::downgrade(&self.0))
    }

    /// Replaces what a source says, for all members in one step. `audit` sees the result, and the
    /// caller announces it.
    #[must_use]
    pub(crate) fn set_source(
        &self,
        id: &SourceId,
        document: Document,
        audit: impl FnOnce(&Board, &[Member]),
    ) -> Vec<Change> {
        let mut board = self.hub().board.lock();
        // Pools first, so that a command never arrives in one that still has its old limit.
        let mut members: Vec<_> = board.pools().cloned().map(Member::Pool).collect();
        members.extend(self.commands().into_iter().map(Member::Command));
        members.extend(self.collapsers().into_iter().map(Member::Collapser));
        let changes = board.edit(members.clone(), |layers| layers.set_source(id.clone(), document));
        audit(&board, &members);
        changes
    }

    pub(crate) fn get_or_add(
        &self,
        group: &str,
        name: &str,
        declared: Declaration,
    ) -> Result<Command, SettingsError> {
        // Made first and dropped last, because the declaration may hold the user's closure.
        let command = Command::new(Name::new(group, name), declared, &self.0.hub);
        let mut board = self.hub().board.lock();
        if let Some(existing) = self.get(group, name) {
            return match existing.declared().lacks(command.declared(), group) {
                Some(setting) => Err(SettingsError::Conflict {
                    setting,
                    command: command.full_name().to_string(),
                }),
                None => Ok(existing),
            };
        }
        if self.0.commands.len() >= MOST_COMMANDS {
            return Err(SettingsError::TooManyCommands { limit: MOST_COMMANDS });
        }
        let rivals = board.layers.rivals(Kind::Command, command.full_name());
        let members =
            rivals.iter().filter_map(|rival| self.member(&board, Kind::Command, rival)).collect();
        let changes =
            board.edit(members, |layers| layers.add_name(Kind::Command, command.full_name()));
        board.add_command(&command);
        self.0.commands.insert(command.full_name().clone(), command.clone());
        drop(board);

        for rival in rivals {
            let command = command.full_name();
            tracing::warn!(target: "breaker", %command, %rival, "a section of the configuration now fits two commands");
        }
        changes.into_iter().for_each(Change::announce);
        Ok(command)
    }

    pub(crate) fn member(&self, board: &Board, kind: Kind, name: &Parts) -> Option<Member> {
        match kind {
            Kind::Command => self.0.commands.get(name).map(|entry| Member::Command(entry.clone())),
            Kind::Pool => board.pool(&name.name).cloned().map(Member::Pool),
            Kind::Collapser => {
                let named = |collapser: &&Collapser| **collapser.target().name == *name;
                self.0.collapsers.iter().find(named).cloned().map(Member::Collapser)
            }
        }
    }

    /// A site that the linker left out of the list still gets a command, though an unlisted one.
    pub(crate) fn command_of(&self, site: &'static Site) -> Command {
        self.0.command_of_site.get(&site.id()).cloned().unwrap_or_else(|| {
            let (name, declared) = catalog::unlisted(site);
            let command = Command::new(name, declared, &self.0.hub);
            self.hub().board.lock().add_command(&command);
            command
        })
    }

    pub(crate) fn collapser_of(&self, site: &'static Site) -> Collapser {
        self.0.collapser_of_site.get(&site.id()).cloned().unwrap_or_else(|| {
            let (name, declared) = catalog::unlisted(site);
            Collapser::new(name, declared.settings, &self.0.hub)
        })
    }
}

impl fmt::Debug for Registry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Registry").field("commands", &self.commands()).finish_non_exhaustive()
    }
}
