//! A test's registry makes a command of its own for a handle that another test has built.

use std::sync::atomic::{AtomicU64, Ordering};

use dashmap::DashSet;

use super::Registry;
use crate::base::name::Name;
use crate::handle::Command;
use crate::state::{CommandState, Declaration};

pub(super) struct Adoptions {
    serial: u64,
    names: DashSet<Name>,
}

impl Adoptions {
    pub(super) fn new() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Self { serial: NEXT.fetch_add(1, Ordering::Relaxed), names: DashSet::new() }
    }
}

impl Registry {
    /// Greater for a registry that was made later.
    pub(crate) fn serial(&self) -> u64 {
        self.0.adoptions.serial
    }

    /// `None` if it has had a command of that name from elsewhere.
    pub(crate) fn adopt(&self, foreign: &CommandState) -> Option<Command> {
        let (name, adopted) = (&foreign.name, &self.0.adoptions.names);
        if let Some(existing) = self.get(&name.group, &name.name) {
            return adopted.contains(name).then_some(existing);
        }
        adopted.insert(name.clone());
        self.get_or_add(&name.group, &name.name, Declaration::clone(&foreign.declared)).ok()
    }
}
