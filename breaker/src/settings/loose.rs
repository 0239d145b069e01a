//! Finding a command, pool or collapser by a name from another tool, which has no group.

use std::collections::HashMap;

use super::table::Kind;
use crate::base::name::{Name, Parts};

/// `fetchUser`, `FETCH_USER` and `fetch-user` have one alias; so do `Client#get(String)` and
/// `Client::get`.
pub(super) fn alias(spelling: &str) -> String {
    let without_parameters = match spelling.split_once('(') {
        Some((method, _)) if method.contains('#') => method,
        _ => spelling,
    };
    without_parameters.replace(['_', '-'], "").replace('#', "::").to_lowercase()
}

fn last_segment(path: &str) -> &str {
    let without_generics = path.split('<').next().unwrap_or(path);
    without_generics.rsplit("::").next().unwrap_or(path)
}

/// The aliases that find `name`: a command also answers to `Type::name`, a pool to its last segment.
pub(super) fn aliases(kind: Kind, name: &Parts) -> impl Iterator<Item = String> + use<> {
    let own = alias(&name.name);
    let other = match kind {
        Kind::Pool => alias(last_segment(&name.name)),
        _ => alias(&format!("{}::{}", last_segment(&name.group), name.name)),
    };
    let other = (other != own).then_some(other);
    [Some(own), other].into_iter().flatten()
}

pub(crate) enum Found<'a> {
    Nothing,
    One(&'a Name),
    Ambiguous(&'a Name, &'a Name),
}

impl<'a> Found<'a> {
    fn among(mut names: impl Iterator<Item = &'a Name>) -> Self {
        match (names.next(), names.next()) {
            (Some(first), Some(second)) => Self::Ambiguous(first, second),
            (Some(only), None) => Self::One(only),
            (None, _) => Self::Nothing,
        }
    }
}

#[derive(Default)]
pub(super) struct LooseIndex(HashMap<(Kind, String), Vec<Name>>);

impl LooseIndex {
    pub(super) fn insert(&mut self, kind: Kind, name: &Name) {
        for alias in aliases(kind, name) {
            self.0.entry((kind, alias)).or_default().push(name.clone());
        }
    }

    pub(super) fn remove(&mut self, kind: Kind, name: &Name) {
        for key in aliases(kind, name).map(|alias| (kind, alias)) {
            self.0.entry(key.clone()).or_default().retain(|other| other != name);
            if self.0[&key].is_empty() {
                self.0.remove(&key);
            }
        }
    }

    /// The exact name wins; only without one do case and separators not matter.
    pub(super) fn find(&self, kind: Kind, spelling: &str) -> Found<'_> {
        let alike = self.0.get(&(kind, alias(spelling))).map_or(&[][..], Vec::as_slice);
        match Found::among(alike.iter().filter(|name| *name.name == *spelling)) {
            Found::Nothing => Found::among(alike.iter()),
            exact => exact,
        }
    }
}
