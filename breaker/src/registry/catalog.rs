//! The annotated functions of the program, gathered into commands.

use std::sync::Arc;

use once_cell::sync::Lazy;

use super::naming;
use super::site::{COLLAPSER_SITES, COMMAND_SITES, Site};
use crate::base::name::{Name, Parts};
use crate::settings::{Features, Settings};
use crate::state::Declaration;

pub(super) struct Entry {
    name: Parts,
    /// In the order of module and line.
    pub(super) sites: Vec<&'static Site>,
}

fn gather(sites: &'static [Site]) -> Vec<Entry> {
    naming::assign(sites).into_iter().map(|(name, sites)| Entry { name, sites }).collect()
}

pub(super) fn commands() -> &'static [Entry] {
    static COMMANDS: Lazy<Vec<Entry>> = Lazy::new(|| gather(&COMMAND_SITES));
    &COMMANDS
}

pub(super) fn collapsers() -> &'static [Entry] {
    static COLLAPSERS: Lazy<Vec<Entry>> = Lazy::new(|| gather(&COLLAPSER_SITES));
    &COLLAPSERS
}

pub(super) fn unlisted(site: &'static Site) -> (Name, Declaration) {
    (Name::Shared(Arc::new(naming::name(site, 0, 0))), merge(&[site]))
}

impl Entry {
    pub(super) fn name(&'static self) -> Name {
        Name::Static(&self.name)
    }

    pub(super) fn declaration(&self) -> Declaration {
        merge(&self.sites)
    }
}

/// Where functions that share a command disagree, the first one's value holds.
fn merge(sites: &[&'static Site]) -> Declaration {
    let (mut features, mut settings, mut conflicts) = (Features::NONE, Settings::new(), Vec::new());
    for site in sites {
        features = features.with(site.all_features());
        for (setting, value) in site.declared_settings().iter() {
            match settings.get(setting) {
                None => settings.put(setting, value.clone()),
                Some(first) if first == value => {}
                Some(first) => conflicts.push(format!(
                    "`{}::{}` sets `{}` to {value}, but shares a command with a function that sets it to {first}; {first} holds",
                    site.module,
                    site.function,
                    setting.name(),
                )),
            }
        }
    }
    let health_check = sites.iter().find_map(|site| site.health_check);
    Declaration {
        features,
        settings: settings.shrunk(),
        health_check: health_check.map(|check| Arc::new(check) as _),
        conflicts,
    }
}
