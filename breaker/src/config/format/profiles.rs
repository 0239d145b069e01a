//! Which of a Spring file's documents apply.

use std::collections::HashSet;

use super::placeholders::Placeholders;
use super::platform;
use super::spelling::fold;
use crate::config::outcome::Problem;
use crate::config::syntax::{Documents, Entry, Raw};
use crate::registry::Registry;

const CONDITIONS: [&str; 2] = ["spring.profiles", "spring.config.activate.onprofile"];
/// The profile that is active when no other is.
const DEFAULT: &str = "default";
const DEEPEST: usize = 32;

/// The folded key of one of Spring's entries. Properties write a list as `key[0]`.
pub(super) fn spring_key(entry: &Entry) -> Option<String> {
    let key = entry.path[0].starts_with("spring").then(|| fold(&entry.key()))?;
    Some(key.split('[').next().unwrap_or_default().to_owned())
}

fn names(raw: &Raw) -> Vec<String> {
    let joined = match raw {
        Raw::Text(text) => text.to_string(),
        Raw::List(items) => items.join(","),
        Raw::Nothing | Raw::Other => String::new(),
    };
    joined.split(',').map(str::trim).filter(|name| !name.is_empty()).map(str::to_owned).collect()
}

/// The entries that limit a document to some profiles. An empty one limits nothing.
fn conditions(document: &[Entry]) -> impl Iterator<Item = &Entry> {
    let is_condition =
        |entry: &&Entry| spring_key(entry).is_some_and(|key| CONDITIONS.contains(&&*key));
    document.iter().filter(is_condition).filter(|entry| !names(&entry.value).is_empty())
}

/// For each document, why it does not apply, or `None` if it does.
///
/// Nothing here refuses the file, because the documents may all be for other applications.
pub(super) fn unmet(documents: &Documents, registry: &Registry) -> Vec<Option<Problem>> {
    let is_plain = |document: &&Vec<Entry>| conditions(document).next().is_none();
    if documents.iter().all(|document| is_plain(&document)) {
        return vec![None; documents.len()];
    }
    let is_for_here = |document: &&Vec<Entry>| platform::unmet(document).is_none();
    let active =
        active(documents.iter().filter(is_plain).filter(is_for_here).flatten().collect(), registry);
    let applies = |expression: &str| match &active {
        Ok(active) => match holds(expression, active, 0) {
            Some(true) => Ok(()),
            Some(false) => {
                Err("this document is for a Spring profile that is not active".to_owned())
            }
            None => {
                Err("this is no profile expression of names, `!`, `&`, `|` and parentheses"
                    .to_owned())
            }
        },
        Err(_) if expression == DEFAULT => Ok(()),
        Err(unknown) => {
            Err(format!("the active Spring profiles are not known ({})", unknown.message))
        }
    };
    let unmet = |document: &Vec<Entry>| {
        let mut first = None;
        for entry in conditions(document) {
            for expression in names(&entry.value) {
                let why = applies(&expression).err()?;
                first.get_or_insert_with(|| entry.problem(format!("{why}, so it is not applied")));
            }
        }
        first
    };
    documents.iter().map(unmet).collect()
}

/// The key that decides which documents apply, unless the program or the environment does.
pub(super) fn needed_key(documents: &Documents, registry: &Registry) -> Option<String> {
    let has_conditions = documents.iter().any(|document| conditions(document).next().is_some());
    (has_conditions && chosen(registry).is_none()).then(|| "spring.profiles.active".to_owned())
}

fn chosen(registry: &Registry) -> Option<Vec<String>> {
    let variable =
        std::env::var("SPRING_PROFILES_ACTIVE").map(|text| names(&Raw::Text(text.into())));
    registry.profiles().lock().clone().or(variable.ok().filter(|names| !names.is_empty()))
}

fn active(entries: Vec<&Entry>, registry: &Registry) -> Result<HashSet<String>, Problem> {
    let mut placeholders = Placeholders::over(entries.iter().copied());
    let keyed: Vec<_> =
        entries.iter().filter_map(|entry| Some((spring_key(entry)?, *entry))).collect();
    let mut given = |name: &str| {
        let (wanted, mut all) = (fold(&format!("spring.profiles.{name}")), Vec::new());
        for (_, entry) in keyed.iter().filter(|(key, _)| *key == wanted) {
            if !entry.key().ends_with(']') {
                all.clear();
            }
            all.extend(placeholders.read(entry, |raw| Ok(names(raw)))?);
        }
        // Maven has not filled it in, so it chooses nothing.
        all.retain(|name| !name.starts_with('@'));
        Ok::<_, Problem>(all)
    };
    let mut waiting = chosen(registry).map_or_else(|| given("active"), Ok)?;
    waiting.extend(given("include")?);
    if waiting.is_empty() {
        waiting = Some(given("default")?)
            .filter(|names| !names.is_empty())
            .unwrap_or(vec![DEFAULT.to_owned()]);
    }
    let mut active = HashSet::new();
    while let Some(name) = waiting.pop() {
        if active.len() < 1000 && active.insert(name.clone()) {
            waiting.extend(given(&format!("group.{name}"))?);
        }
    }
    Ok(active)
}

/// `None` if it is no expression.
fn holds(expression: &str, active: &HashSet<String>, depth: usize) -> Option<bool> {
    let expression = Some(expression.trim()).filter(|text| !text.is_empty() && depth < DEEPEST)?;
    for operator in ['|', '&'] {
        let mut open = 0_i32;
        let parts = expression.split(|letter| {
            open += i32::from(letter == '(') - i32::from(letter == ')');
            letter == operator && open == 0
        });
        let parts: Vec<_> = parts.collect();
        if parts.len() > 1 {
            let each = parts
                .iter()
                .map(|part| holds(part, active, depth + 1))
                .collect::<Option<Vec<_>>>()?;
            return Some(if operator == '|' {
                each.contains(&true)
            } else {
                !each.contains(&false)
            });
        }
    }
    match (expression.strip_prefix('!'), expression.strip_prefix('(')) {
        (Some(negated), _) => holds(negated, active, depth + 1).map(|holds| !holds),
        (_, Some(inside)) => holds(inside.strip_suffix(')')?, active, depth + 1),
        _ => (!expression.contains(['(', ')'])).then(|| active.contains(expression)),
    }
}
