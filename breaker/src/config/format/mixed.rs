//! A file with keys of both resilience4j and the Hystrix family.
//!
//! Spring Cloud services often have both, and use one. What Hystrix's keys say must not be lost to
//! a default of resilience4j's that stands nowhere in the file, or to a mistake among its keys.

use std::collections::{HashMap, HashSet};
use std::mem;

use super::draft::Draft;
use super::resilience4j;
use crate::config::outcome::Problem;
use crate::config::syntax::Entry;
use crate::settings::{Kind, Section, Setting};

const DEFAULT: Section = Section::Default(Kind::Command);

/// `draft` has the settings of the Hystrix family.
pub(super) fn add_resilience4j(entries: &[(usize, &Entry)], below: &[Entry], draft: &mut Draft) {
    let mut added = Draft::new(false);
    added.placeholders = mem::take(&mut draft.placeholders);
    let read = resilience4j::read(entries, below, &mut added);
    draft.placeholders = mem::take(&mut added.placeholders);
    match read {
        Ok(()) => merge(added, draft),
        Err(mistake) => draft.warnings.push(Problem {
            message: format!(
                "no key of resilience4j is applied, as this one is wrong: {}",
                mistake.message
            ),
            ..mistake
        }),
    }
}

fn merge(mut added: Draft, draft: &mut Draft) {
    let taken = settings_by_alias(draft);
    let is_taken = |alias: &_, setting| taken.get(alias).is_some_and(|all| all.contains(&setting));
    let stated =
        |section: &Section, setting| added.value_lines.get(&(section.clone(), setting)).copied();

    for (section, settings) in &added.document.sections {
        let alias = section.alias();
        let is_shared =
            if *section == DEFAULT { !taken.is_empty() } else { taken.contains_key(&alias) };
        let takes_defaults =
            !is_shared && settings.iter().any(|(setting, _)| stated(section, setting).is_some());
        for (setting, value) in settings.iter() {
            let line = stated(section, setting);
            // What is stated for one command beats Hystrix's default section.
            let is_own = line.is_some() && line != stated(&DEFAULT, setting);
            if is_taken(&alias, setting) || !is_own && is_taken(&None, setting) {
                let message = format!(
                    "resilience4j's `{}` is not applied to {section}, because the file's other keys set it",
                    setting.name()
                );
                draft.warnings.extend(line.map(|line| Problem { line, key: None, message }));
            } else if line.is_some() || takes_defaults {
                draft.put(section, setting, value.clone(), None);
                draft.value_lines.extend(line.map(|line| ((section.clone(), setting), line)));
                draft
                    .lines
                    .entry(section.clone())
                    .or_insert(added.lines.get(section).copied().flatten());
            }
        }
    }
    draft.document.foreign_keys.append(&mut added.document.foreign_keys);
    draft.knows_a_key |= added.knows_a_key;
    draft.warnings.append(&mut added.warnings);
}

/// Takes out those of resilience4j's defaults in `draft` that would overrule what Hystrix's keys say in a source `below`.
pub(super) fn spare(below: &Draft, draft: &mut Draft) {
    let taken = settings_by_alias(below);
    for (section, settings) in &mut draft.document.sections {
        let aliases =
            [section.alias(), None].into_iter().filter(|_| section.kind() == Kind::Command);
        for setting in aliases.filter_map(|alias| taken.get(&alias)).flatten() {
            if !draft.value_lines.contains_key(&(section.clone(), *setting)) {
                settings.remove(*setting);
            }
        }
    }
}

fn settings_by_alias(draft: &Draft) -> HashMap<Option<String>, HashSet<Setting>> {
    let mut all = HashMap::<_, HashSet<_>>::new();
    for (section, settings) in &draft.document.sections {
        if section.kind() == Kind::Command {
            all.entry(section.alias()).or_default().extend(settings.iter().map(|entry| entry.0));
        }
    }
    all
}
