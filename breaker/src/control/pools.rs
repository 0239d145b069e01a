//! Which pools there are. A pool comes with its first command and goes with its last.

use std::collections::HashMap;
use std::sync::Arc;

use crate::settings::{Features, Kind, Layers, Setting, Settings, Target};
use crate::state::PoolState;

#[derive(Default)]
pub(crate) struct Pools {
    /// Each with the number of its commands.
    by_name: HashMap<String, (Arc<PoolState>, usize)>,
    /// Pools that lost their last command, which may gain another or still have bodies running.
    deserted: Vec<String>,
}

fn pool_name(command: Target<'_>, given: &Settings) -> String {
    command.value(given, Setting::Pool).to_string()
}

impl Pools {
    pub(crate) fn all(&self) -> impl Iterator<Item = &Arc<PoolState>> {
        self.by_name.values().map(|(pool, _)| pool)
    }

    pub(crate) fn get(&self, name: &str) -> Option<&Arc<PoolState>> {
        self.by_name.get(name).map(|(pool, _)| pool)
    }

    pub(super) fn join(
        &mut self,
        command: Target<'_>,
        given: &Settings,
        layers: &mut Layers,
    ) -> Arc<PoolState> {
        let (pool, commands) =
            self.by_name.entry(pool_name(command, given)).or_insert_with_key(|name| {
                let pool = PoolState::new(name);
                layers.add_name(Kind::Pool, &pool.name);
                pool.apply(&layers.resolve(pool.target()));
                (Arc::new(pool), 0)
            });
        *commands += 1;
        if command.features.has(Features::THREAD) {
            pool.expect_threads();
        }
        Arc::clone(pool)
    }

    pub(super) fn leave(&mut self, command: Target<'_>, given: &Settings) {
        let name = pool_name(command, given);
        let Some((_, commands)) = self.by_name.get_mut(&name) else { return };
        *commands -= 1;
        if *commands == 0 {
            self.deserted.push(name);
        }
    }

    pub(super) fn remove_deserted(&mut self, layers: &mut Layers) {
        for name in std::mem::take(&mut self.deserted) {
            match self.by_name.get(&name) {
                Some((pool, 0)) if pool.bulkhead.running() > 0 => self.deserted.push(name),
                Some((pool, 0)) => {
                    layers.remove_name(Kind::Pool, &pool.name);
                    self.by_name.remove(&name);
                }
                _ => {}
            }
        }
    }
}
