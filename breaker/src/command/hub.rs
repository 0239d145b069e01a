//! What the members of one registry share, and how a change of settings reaches them.

use std::collections::HashMap;
use std::sync::Arc;

use super::collapser::Collapser;
use super::handle::Command;
use super::live::Live;
use super::pool::PoolCore;
use crate::base::sync::Mutex;
use crate::events::{EventKind, Listeners};
use crate::settings::{EffectiveSettings, Features, Kind, Layers, Setting, Settings, Target};

#[derive(Default)]
pub(crate) struct Hub {
    /// Taken to change settings and at a command's first call, never by later calls.
    pub(crate) board: Mutex<Board>,
    pub(crate) listeners: Listeners,
    /// Why each followed source is not in force, by its identity.
    #[cfg(any(feature = "admin", feature = "config"))]
    pub(crate) config_errors: Mutex<std::collections::BTreeMap<String, String>>,
}

#[derive(Default)]
pub(crate) struct Board {
    pub(crate) layers: Layers,
    /// Each with the number of its commands; it goes with the last of them.
    pools: HashMap<String, (Arc<PoolCore>, usize)>,
    /// Pools that lost their last command, which may gain another or still have bodies running.
    deserted: Vec<String>,
}

/// Anything that has settings.
#[derive(Clone)]
pub(crate) enum Member {
    Command(Command),
    Pool(Arc<PoolCore>),
    Collapser(Collapser),
}

/// A member's settings before and after a change.
pub(crate) struct Change {
    member: Member,
    before: Settings,
    after: Settings,
}

impl Hub {
    pub(super) fn explain(&self, target: Target<'_>, conflicts: &[String]) -> EffectiveSettings {
        let entries = self.board.lock().layers.explain(target);
        EffectiveSettings { entries, conflicts: conflicts.to_vec() }
    }

    /// Sets and clears values of the run-time layer in one step.
    pub(super) fn write_runtime_layer(&self, member: Member, set: &Settings, clear: &[Setting]) {
        let section = member.target().section();
        let mut board = self.board.lock();
        // A handle may have outlived its pool, whose name another has taken since.
        let successor = match &member {
            Member::Pool(pool) => board.pool(&pool.target().name.name).cloned().map(Member::Pool),
            _ => None,
        };
        let changes = board.edit(vec![successor.unwrap_or(member)], |layers| {
            let settings = layers.runtime.section(section.clone());
            clear.iter().for_each(|setting| settings.remove(*setting));
            settings.merge(set);
            if settings.is_empty() {
                layers.runtime.0.remove(&section);
            }
        });
        drop(board);
        changes.into_iter().for_each(Change::announce);
    }
}

impl Board {
    /// Edits the layers and brings `members` up to date. Announce the result after unlocking.
    #[must_use]
    pub(crate) fn edit(
        &mut self,
        members: Vec<Member>,
        edit: impl FnOnce(&mut Layers),
    ) -> Vec<Change> {
        let before: Vec<_> =
            members.iter().map(|member| self.layers.resolve(member.target())).collect();
        edit(&mut self.layers);
        let update = |(member, before): (Member, Settings)| {
            let after = self.layers.resolve(member.target());
            if after != before {
                self.put_in_force(&member, &before, &after);
            }
            Change { member, before, after }
        };
        let changes = members.into_iter().zip(before).map(update).collect();
        self.remove_deserted_pools();
        changes
    }

    fn put_in_force(&mut self, member: &Member, before: &Settings, after: &Settings) {
        let command = match member {
            Member::Command(command) => command,
            Member::Pool(pool) => return pool.apply(after),
            Member::Collapser(collapser) => return collapser.apply(after),
        };
        self.join_pool(command, after);
        if Live::force(before) != Live::force(after) {
            // Forcing is a change of state, which only a started circuit can announce.
            command.start(before, self);
        }
        if let Some(live) = command.0.live.get() {
            live.store(Arc::new(Live::new(command, after, self, Some(&live.load()))));
        }
        self.leave_pool(command, before);
    }

    pub(crate) fn add_command(&mut self, command: &Command) {
        let given = self.layers.resolve(command.target());
        self.join_pool(command, &given);
    }

    pub(crate) fn pools(&self) -> impl Iterator<Item = &Arc<PoolCore>> {
        self.pools.values().map(|(pool, _)| pool)
    }

    pub(crate) fn pool(&self, name: &str) -> Option<&Arc<PoolCore>> {
        self.pools.get(name).map(|(pool, _)| pool)
    }

    pub(super) fn pool_of(&self, command: &Command, given: &Settings) -> Arc<PoolCore> {
        Arc::clone(&self.pools[&pool_name(command, given)].0)
    }

    fn join_pool(&mut self, command: &Command, given: &Settings) {
        let layers = &mut self.layers;
        let (pool, members) =
            self.pools.entry(pool_name(command, given)).or_insert_with_key(|name| {
                let pool = PoolCore::new(name);
                layers.add_name(Kind::Pool, pool.target().name);
                pool.apply(&layers.resolve(pool.target()));
                (Arc::new(pool), 0)
            });
        *members += 1;
        if command.declared().features.has(Features::THREAD) {
            pool.expect_threads();
        }
    }

    fn leave_pool(&mut self, command: &Command, given: &Settings) {
        let name = pool_name(command, given);
        let Some((_, members)) = self.pools.get_mut(&name) else { return };
        *members -= 1;
        if *members == 0 {
            self.deserted.push(name);
        }
    }

    fn remove_deserted_pools(&mut self) {
        for name in std::mem::take(&mut self.deserted) {
            match self.pools.get(&name) {
                Some((pool, 0)) if pool.bulkhead.running() > 0 => self.deserted.push(name),
                Some((pool, 0)) => {
                    self.layers.remove_name(Kind::Pool, pool.target().name);
                    self.pools.remove(&name);
                }
                _ => {}
            }
        }
    }
}

fn pool_name(command: &Command, given: &Settings) -> String {
    command.target().value(given, Setting::Pool).to_string()
}

impl Member {
    pub(crate) fn target(&self) -> Target<'_> {
        match self {
            Self::Command(command) => command.target(),
            Self::Pool(pool) => pool.target(),
            Self::Collapser(collapser) => collapser.target(),
        }
    }
}

impl Change {
    /// Does the part of a change that runs other people's code: wakers, listeners and the log.
    pub(crate) fn announce(self) {
        let target = self.member.target();
        let changed = Setting::of(target.kind).filter(|_| self.before != self.after);
        for setting in changed.filter(|setting| target.has(*setting)) {
            let (from, to) =
                (target.value(&self.before, setting), target.value(&self.after, setting));
            if from != to {
                let setting = setting.name();
                tracing::debug!(target: "breaker", name = %target.name, setting, %from, %to, "setting changed");
                if let Member::Command(command) = &self.member {
                    command.emit(None, || EventKind::SettingChanged { setting, from, to });
                }
            }
        }
        match &self.member {
            Member::Command(command) => {
                if let Some(live) = command.live_if_called() {
                    live.kept.bulkhead.serve_waiters();
                    live.kept.keys.trim(live.values.max_keys as usize);
                    command.announce(&live, None);
                }
            }
            Member::Pool(pool) => pool.bulkhead.serve_waiters(),
            Member::Collapser(_) => {}
        }
    }
}
