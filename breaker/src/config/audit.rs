//! Finds what in a source has no effect.

use std::collections::HashMap;

use super::format::Draft;
use super::outcome::Problem;
use crate::base::text::nearest;
use crate::control::{SettingsOwner, StoredSettings};
use crate::registry::Registry;
use crate::settings::{Breach, Features, Found, Kind, Section, Setting, Settings};

/// Of the commands that cannot take one value of a default section.
const MOST_NAMED: usize = 100;

pub(super) struct Audit<'a> {
    draft: &'a Draft,
    registry: &'a Registry,
    stored: &'a StoredSettings,
    owners: &'a [SettingsOwner],
    groups: HashMap<&'a str, Vec<&'a SettingsOwner>>,
}

impl<'a> Audit<'a> {
    pub(super) fn new(
        registry: &'a Registry,
        stored: &'a StoredSettings,
        owners: &'a [SettingsOwner],
        draft: &'a Draft,
    ) -> Self {
        let mut groups = HashMap::<_, Vec<_>>::new();
        for owner in owners {
            if let SettingsOwner::Command(command) = owner {
                groups.entry(&*command.name.group).or_default().push(owner);
            }
        }
        Self { draft, registry, stored, owners, groups }
    }

    pub(super) fn section(
        &self,
        section: &Section,
        settings: &Settings,
        in_detail: bool,
    ) -> Vec<Problem> {
        let of_section = |message| Problem {
            line: self.draft.lines.get(section).copied().flatten(),
            key: None,
            message,
        };
        let found;
        let reached: Vec<&SettingsOwner> = match section {
            Section::Default(kind) => {
                self.owners.iter().filter(|owner| owner.target().kind == *kind).collect()
            }
            Section::Group(group) => self.groups.get(group.as_str()).cloned().unwrap_or_default(),
            Section::Exact(kind, name) => {
                found = self.registry.owner(self.stored, *kind, name);
                found.iter().collect()
            }
            Section::Loose { kind, spelling, .. } => {
                found = match self.stored.layers.find(*kind, spelling) {
                    Found::One(name) => self.registry.owner(self.stored, *kind, name),
                    Found::Nothing => None,
                    Found::Ambiguous(a, b) => {
                        return vec![of_section(format!(
                            "{section} is ambiguous, so it is not applied: it fits `{a}` and `{b}`"
                        ))];
                    }
                };
                found.iter().collect()
            }
        };
        if reached.is_empty() {
            let hint = in_detail
                .then(|| self.suggest(section))
                .flatten()
                .map(|meant| format!("; did you mean `{meant}`?"));
            return vec![of_section(format!(
                "{section} matches no {} so far{}",
                section.kind().noun(),
                hint.unwrap_or_default()
            ))];
        }
        let for_each = self.draft.defaults_are_for_all && matches!(section, Section::Default(_));
        let mut problems = Vec::new();
        for (setting, _) in settings.iter() {
            let Some(&line) = self.draft.value_lines.get(&(section.clone(), setting)) else {
                continue;
            };
            let unable: Vec<_> =
                reached.iter().filter(|owner| !owner.target().has(setting)).collect();
            // Hystrix's defaults were never meant for a function that only retries.
            let has_circuit =
                |owner: &&&&SettingsOwner| owner.target().features.has(Features::CIRCUIT);
            let mut named: Vec<_> = unable
                .iter()
                .filter(has_circuit)
                .take(if for_each { MOST_NAMED } else { 0 })
                .collect();
            if named.is_empty() && unable.len() == reached.len() {
                named.extend(unable.first());
            }
            problems.extend(named.iter().map(|owner| Problem {
                line,
                ..Problem::new(owner.target().not_declared(setting))
            }));
        }
        problems.extend(self.breaches(section, settings, &reached));
        problems
    }

    /// The rules between settings that a value of the section breaks: for all commands that take it, or as a trap for any.
    fn breaches(
        &self,
        section: &Section,
        settings: &Settings,
        reached: &[&SettingsOwner],
    ) -> Vec<Problem> {
        let line_of =
            |setting: &Setting| self.draft.value_lines.get(&(section.clone(), *setting)).copied();
        let of = |owner: &SettingsOwner| -> Vec<_> {
            let given = self.stored.layers.resolve(owner.target());
            let is_its_value = |setting: &Setting| {
                line_of(setting).is_some() && given.get(*setting) == settings.get(*setting)
            };
            let is_its_doing = |breach: &Breach| match breach.is_trap {
                true => breach.settings.iter().any(is_its_value),
                false => breach.settings.iter().any(|setting| line_of(setting).is_some()),
            };
            given.breaches(owner.target().features).filter(is_its_doing).collect()
        };
        let problem = |breach: &Breach, text: &str| Problem {
            line: breach.settings.iter().find_map(line_of).flatten(),
            ..Problem::new(text)
        };
        let may_have_traps = settings.iter().any(|(setting, _)| setting.can_be_in_a_trap());
        let (mut for_all, mut traps) = (None::<Vec<Breach>>, Vec::new());
        for owner in reached.iter().filter(|owner| owner.target().kind == Kind::Command) {
            if for_all.as_ref().is_some_and(Vec::is_empty)
                && (!may_have_traps || traps.len() >= MOST_NAMED)
            {
                break;
            }
            let (own_traps, others): (Vec<_>, Vec<_>) =
                of(owner).into_iter().partition(|it| it.is_trap);
            let named = |trap: &Breach| {
                problem(trap, &format!("for `{}`, {}", owner.target().name, trap.message))
            };
            traps.extend(own_traps.iter().map(named).take(MOST_NAMED.saturating_sub(traps.len())));
            match &mut for_all {
                _ if !owner.target().features.has(Features::CIRCUIT) => {}
                Some(for_all) => for_all.retain(|breach| others.contains(breach)),
                None => for_all = Some(others),
            }
        }
        for_all
            .iter()
            .flatten()
            .map(|breach| problem(breach, &breach.message))
            .chain(traps)
            .collect()
    }

    fn suggest(&self, section: &Section) -> Option<String> {
        let wanted = match section {
            Section::Group(group) => {
                let ends_so = self
                    .groups
                    .keys()
                    .copied()
                    .filter(|known| known.rsplit("::").next() == Some(group))
                    .min();
                return ends_so
                    .or_else(|| nearest(group, self.groups.keys().copied()))
                    .map(str::to_owned);
            }
            Section::Exact(_, name) => &*name.name,
            Section::Loose { spelling, .. } => spelling,
            Section::Default(_) => return None,
        };
        let names = || {
            self.owners
                .iter()
                .map(SettingsOwner::target)
                .filter(|target| target.kind == section.kind())
                .map(|target| target.name)
        };
        let meant = nearest(wanted, names().map(|name| &*name.name))?;
        names().find(|name| *name.name == *meant).map(ToString::to_string)
    }
}
