//! Settings from environment variables.

use std::collections::HashMap;

use super::outcome::{Error, Problem, Report};
use super::syntax::{Entry, Raw, Syntax};
use super::{format, install};
use crate::registry::registry;
use crate::settings::{SourceId, SourceKind};

const SEPARATOR: &str = "__";

/// Applies the environment variables that start with `prefix` and two underscores.
///
/// The rest of a name is a key of our own format in any case, with `__` for each dot:
///
/// ```text
/// BREAKER__DEFAULT__TIMEOUT_MS=2s
/// BREAKER__GROUPS__USERS__FAILURE_PERCENT=25
/// BREAKER__COMMANDS__FETCH_USER__RETRY__MAX_ATTEMPTS=5
/// BREAKER__POOLS__USERS__MAX_CONCURRENT=4
/// ```
///
/// # Errors
/// If a name or a value has a mistake. Nothing is applied then.
pub fn load_env(prefix: &str) -> Result<Report, Error> {
    let registry = registry();
    let prefix = format!("{}{SEPARATOR}", prefix.trim_end_matches('_'));
    let id = SourceId {
        kind: SourceKind::Environment,
        name: format!("{prefix}*"),
        identity: prefix.clone(),
    };
    let commands = registry.commands();

    let (mut entries, mut variables) = (Vec::new(), HashMap::new());
    for (name, value) in std::env::vars_os() {
        let name = name.to_string_lossy();
        let Some(key) = name.strip_prefix(&prefix) else { continue };
        let mut path: Vec<String> =
            key.to_lowercase().split(SEPARATOR).map(str::to_owned).collect();
        let at_variable = |message| {
            Problem { key: Some(name.to_string()), ..Problem::new(message) }.in_source(&id.name)
        };
        if let [root, group, rest @ ..] = &mut path[..]
            && root == "groups"
        {
            respell(group, commands.iter().map(crate::Command::group)).map_err(at_variable)?;
            if let [word, command, ..] = rest
                && word == "commands"
            {
                let of_group = commands.iter().filter(|each| each.group() == group);
                respell(command, of_group.map(crate::Command::name)).map_err(at_variable)?;
            }
        }
        let path = path.into_iter().map(Into::into).collect();
        let entry = Entry { path, value: Raw::Text(value.to_string_lossy().into()), line: None };
        variables.insert(entry.key(), name.into_owned());
        entries.push(entry);
    }
    entries.sort_by_key(Entry::key);

    let by_variable = |problem: Problem| Problem {
        key: problem.key.and_then(|key| variables.get(&key).cloned()),
        ..problem
    };
    let mut draft = format::read(&vec![entries], Syntax::Toml, &id, &registry)
        .map_err(|problem| by_variable(problem).in_source(&id.name))?;
    draft.warnings = draft.warnings.into_iter().map(by_variable).collect();
    Ok(install::install(&registry, &id, draft))
}

/// A variable's name has no `::` and one case, so `shop_users` stands for `shop::Users`.
fn respell<'a>(name: &mut String, known: impl Iterator<Item = &'a str>) -> Result<(), String> {
    let fold = |name: &str| name.replace(|c: char| !c.is_alphanumeric(), "").to_lowercase();
    let wanted = fold(name);
    let mut fitting: Vec<_> = known.filter(|known| fold(known) == wanted).collect();
    fitting.dedup();
    match fitting[..] {
        [] => {}
        [only] => only.clone_into(name),
        [a, b, ..] => return Err(format!("`{name}` could be `{a}` or `{b}`; set this in a file")),
    }
    Ok(())
}
