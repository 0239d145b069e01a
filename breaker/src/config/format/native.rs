//! Our own shape, with the attribute's names.

use super::draft::Draft;
use crate::base::name::Parts;
use crate::base::text::nearest;
use crate::config::outcome::Problem;
use crate::config::syntax::{Entry, ROOTS, Raw, Syntax};
use crate::settings::{Kind, PREFIXES, Section, Setting};

/// Arguments that shape the generated code.
const ONLY_IN_CODE: &[&str] = &breaker_macros::only_in_code!();

/// A nested key may hold dots, as a name does. Only a key that starts at the top is split at them.
fn segments(entry: &Entry) -> Vec<&str> {
    entry.path[0].split('.').chain(entry.path[1..].iter().map(|key| &**key)).collect()
}

pub(super) fn is_setting(entry: &Entry) -> bool {
    matches!(locate(&segments(entry)), Ok(Some((_, Ok(_)))))
}

/// Reads the keys that no imported format claimed, each with the number of its document.
pub(super) fn read(
    entries: &[(usize, &Entry)],
    is_imported: bool,
    syntax: Syntax,
    draft: &mut Draft,
) -> Result<(), Problem> {
    let is_ours = |entry: &Entry| ROOTS.contains(&segments(entry)[0]);
    if is_imported {
        let settings = entries.iter().filter(|(_, entry)| is_setting(entry));
        settings.for_each(|(_, entry)| {
            draft.warn(entry, "it is not applied, because this file is in another tool's format")
        });
        return Ok(());
    }
    let is_springs = |entry: &Entry| segments(entry)[0] == "spring";
    let is_foreign = |entry: &Entry| !is_ours(entry) && !is_like_a_root(entry);
    // Other applications have a `default` or `groups` of their own.
    let is_native = syntax == Syntax::Toml
        || !entries.iter().any(|(_, entry)| is_foreign(entry))
        || entries.iter().any(|(_, entry)| is_setting(entry) || ends_in_a_setting(entry));
    if !is_native {
        return Ok(());
    }
    let mut document = None;
    for (number, entry) in entries {
        if document.replace(number) != Some(number) {
            draft.next_document();
        }
        if is_ours(entry) {
            read_entry(entry, draft)?;
        } else if !is_springs(entry) {
            return Err(entry.problem(unknown_root(entry)));
        }
    }
    Ok(())
}

/// Tells a slip in one of our files from the key of another application.
fn ends_in_a_setting(entry: &Entry) -> bool {
    segments(entry)
        .last()
        .is_some_and(|last| last.contains('_') && Setting::named(last, Kind::Command).is_ok())
}

fn is_like_a_root(entry: &Entry) -> bool {
    let given: String = segments(entry)[0].to_lowercase().chars().take(20).collect();
    let mut roots = ROOTS.into_iter().chain(["hystrix", "tenacity"]);
    roots.any(|root| strsim::damerau_levenshtein(root, &given) <= 1)
}

fn unknown_root(entry: &Entry) -> String {
    let root = segments(entry)[0];
    if Setting::named(&entry.key(), Kind::Command).is_ok() {
        return "a setting stands in a section; put it under `default`".to_owned();
    }
    match nearest(root, ROOTS.into_iter().chain(["hystrix", "tenacity"])) {
        Some(meant) => format!("unknown section; did you mean `{meant}`?"),
        None => format!("unknown section; the sections are {}", ROOTS.join(", ")),
    }
}

type Located = (Section, Result<Setting, String>);

/// The section of a key, and its setting or else its unknown name. `None` for a bare section.
fn locate(segments: &[&str]) -> Result<Option<Located>, String> {
    let (section, rest) = match segments {
        ["default", "pools", rest @ ..] => (Section::Default(Kind::Pool), rest),
        ["default", "collapsers", rest @ ..] => (Section::Default(Kind::Collapser), rest),
        ["default", rest @ ..] => (Section::Default(Kind::Command), rest),
        ["groups", _, "commands"] => return Ok(None),
        ["groups", group, "commands", command, rest @ ..] => {
            (Section::Exact(Kind::Command, Parts::new(group, command)), rest)
        }
        ["groups", group, rest @ ..] => (Section::Group((*group).to_owned()), rest),
        ["commands", name, rest @ ..] => (Section::loose(Kind::Command, name), rest),
        ["pools", name, rest @ ..] => (Section::loose(Kind::Pool, name), rest),
        ["collapsers", name, rest @ ..] => (Section::loose(Kind::Collapser, name), rest),
        _ => return Ok(None),
    };
    let name = rest.join(".");
    if name.is_empty() || PREFIXES.contains(&&*name) {
        return Ok(None);
    }
    let setting = Setting::named(&name, section.kind());
    if let (Section::Group(group), [command, _, ..], Err(_)) = (&section, rest, &setting)
        && nearest(command, PREFIXES).is_none()
    {
        let command = if nearest(command, ["commands"]).is_some() { rest[1] } else { command };
        return Err(format!(
            "unknown setting; a command's settings stand under `groups.{group}.commands.{command}`"
        ));
    }
    Ok(Some((section, setting.map_err(|_| name))))
}

fn read_entry(entry: &Entry, draft: &mut Draft) -> Result<(), Problem> {
    (draft.recognised, draft.knows_a_key) = (true, true);
    match locate(&segments(entry)).map_err(|message| entry.problem(message))? {
        Some((section, Ok(setting))) => draft.set(section, setting, entry),
        Some((_, Err(name))) if ONLY_IN_CODE.contains(&name.as_str()) => {
            draft.warn(
                entry,
                "it is not applied, because only the attribute or the builder can declare it",
            );
            Ok(())
        }
        Some((section, Err(name))) => {
            Err(entry.problem(crate::SettingsError::unknown(&name, section.kind())))
        }
        None if entry.value == Raw::Nothing => Ok(()),
        None => {
            let to_stop = match segments(entry).last().copied() {
                Some("retry") => "; `retry.max_attempts = 1` stops retries",
                Some("hedge") => "; `hedge.budget_percent = 0` stops hedges",
                Some("stale") => "; `stale.for_ms = 0` stops stale answers",
                _ => "",
            };
            Err(entry.problem(format!(
                "this is a section, so it takes settings and not a value{to_stop}"
            )))
        }
    }
}
