//! The latest changes of settings, with their sources.

use std::collections::{HashMap, VecDeque};
use std::time::SystemTime;

use super::owner::Change;
use super::store::Changes;
use crate::base::name::Name;
use crate::settings::{Kind, Level, Origin, Setting};

pub(crate) const MOST_ENTRIES: usize = 100;
const MOST_NAMES: usize = 500;

/// What one edit did alike to one setting of several commands, pools or collapsers.
#[derive(Clone)]
pub(crate) struct Entry {
    pub(crate) at: SystemTime,
    pub(crate) what: What,
    pub(crate) names: Vec<Name>,
    /// Those beyond `names` too.
    pub(crate) count: usize,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct What {
    pub(crate) kind: Kind,
    pub(crate) setting: Setting,
    pub(crate) from: String,
    pub(crate) to: String,
    pub(crate) source: String,
    /// If `to` is not in force, the origin of `from`, which is.
    pub(crate) hidden_by: Option<String>,
    /// The code is meant to beat a default section.
    is_usual: bool,
}

#[derive(Default)]
pub(crate) struct Timeline(VecDeque<Entry>);

impl Timeline {
    /// Takes the changes of one edit, and returns its entries.
    pub(super) fn add(&mut self, changes: &[Change], source: &str) -> Vec<Entry> {
        let (at, mut entries, mut places) = (SystemTime::now(), Vec::new(), HashMap::new());
        for change in changes {
            for what in describe(change, source) {
                let place = *places.entry(what.clone()).or_insert(entries.len());
                if place == entries.len() {
                    entries.push(Entry { at, what, names: Vec::new(), count: 0 });
                }
                let entry = &mut entries[place];
                entry.count += 1;
                if entry.count <= MOST_NAMES {
                    entry.names.push(change.owner.target().name.clone());
                }
            }
        }
        entries.truncate(MOST_ENTRIES);
        entries.iter().rev().for_each(|entry| self.0.push_front(entry.clone()));
        self.0.truncate(MOST_ENTRIES);
        entries
    }

    /// For an edit that only brought this process up to date.
    pub(crate) fn take_back(&mut self, changes: &Changes) {
        self.0.drain(..changes.entries.len());
    }

    /// The latest first.
    pub(crate) fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.0.iter()
    }
}

fn describe(change: &Change, source: &str) -> impl Iterator<Item = What> {
    let target = change.owner.target();
    let changed = change.values().map(move |(setting, from, to)| What {
        kind: target.kind,
        setting,
        from: from.to_string(),
        to: to.to_string(),
        source: source.to_owned(),
        hidden_by: None,
        is_usual: true,
    });
    let hidden = change.given_in_vain.iter().map(move |hidden| What {
        kind: target.kind,
        setting: hidden.setting,
        from: target.value(&change.after, hidden.setting).to_string(),
        to: hidden.value.to_string(),
        source: hidden.origin.to_string(),
        hidden_by: Some(hidden.by.to_string()),
        is_usual: hidden.by == Origin::Code
            && matches!(hidden.origin, Origin::Source { level: Level::Default, .. }),
    });
    changed.chain(hidden)
}

impl Entry {
    pub(super) fn log_if_hidden(&self) {
        let What { setting, from: in_force, to: value, source, hidden_by, is_usual, .. } =
            &self.what;
        let (Some(hidden_by), Some(name)) = (hidden_by, self.names.first()) else { return };
        let (setting, others) = (setting.name(), self.count - 1);
        if *is_usual {
            tracing::debug!(target: "breaker", %name, others, setting, value, source, in_force, hidden_by, "a stronger layer hides this value");
        } else {
            tracing::warn!(target: "breaker", %name, others, setting, value, source, in_force, hidden_by, "a stronger layer hides this value");
        }
    }
}
