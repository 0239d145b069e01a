//! Writes what a source says as our own TOML.

use std::fmt::Write;

use super::format::Draft;
use crate::settings::{Kind, Section, Value};

pub(super) fn to_toml(draft: &Draft) -> String {
    let mut text = String::new();
    let notes = [
        ("Not carried over as it stood:", &draft.warnings),
        ("Filled in from placeholders:", &draft.placeholders.used),
    ];
    for (title, problems) in notes.into_iter().filter(|(_, problems)| !problems.is_empty()) {
        let mut problems: Vec<_> = problems.iter().collect();
        problems.sort_by_key(|problem| problem.line);
        let _ = writeln!(text, "# {title}");
        for problem in problems {
            let place = if problem.line.is_some() { "line " } else { "" };
            let note = problem.to_string().replace(char::is_control, " ");
            let _ = writeln!(text, "#   {place}{}", note.trim_start_matches([':', ' ']));
        }
        text.push('\n');
    }
    for (section, settings) in
        draft.document.sections.iter().filter(|(_, settings)| !settings.is_empty())
    {
        let _ = writeln!(text, "[{}]", header(section));
        for (setting, value) in settings.iter() {
            let value = match value {
                Value::Off | Value::Text(_) => quoted(&value.to_string()),
                _ => value.to_string(),
            };
            let _ = writeln!(text, "{} = {value}", setting.name());
        }
        text.push('\n');
    }
    text.trim_end().to_owned() + "\n"
}

fn header(section: &Section) -> String {
    match section {
        Section::Default(Kind::Command) => "default".to_owned(),
        Section::Default(kind) => format!("default.{}s", kind.noun()),
        Section::Group(group) => format!("groups.{}", key(group)),
        Section::Exact(_, name) => {
            format!("groups.{}.commands.{}", key(&name.group), key(&name.name))
        }
        Section::Loose { kind, spelling, .. } => format!("{}s.{}", kind.noun(), key(spelling)),
    }
}

fn key(name: &str) -> String {
    let is_bare = !name.is_empty()
        && name.chars().all(|letter| letter.is_ascii_alphanumeric() || "_-".contains(letter));
    if is_bare { name.to_owned() } else { quoted(name) }
}

fn quoted(text: &str) -> String {
    let escape = |letter: char| match letter {
        '"' | '\\' => format!("\\{letter}"),
        _ if letter.is_control() => format!("\\u{:04X}", u32::from(letter)),
        _ => letter.to_string(),
    };
    format!("\"{}\"", text.chars().map(escape).collect::<String>())
}
