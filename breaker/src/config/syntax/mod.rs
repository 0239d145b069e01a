//! Reads TOML, YAML, JSON and properties into one flat list of keys and values.

mod json;
mod properties;
mod toml;
mod tree;
mod yaml;

use std::rc::Rc;

use super::outcome::Problem;

/// The sections of our own format.
pub(super) const ROOTS: [&str; 5] = ["default", "groups", "commands", "pools", "collapsers"];

/// With a number after it, the key of each object of an array at the top of a JSON file.
pub(super) const RULE: &str = "rule ";

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Raw {
    /// Any scalar, quoted or not. Its setting decides what it means.
    Text(Rc<str>),
    List(Vec<Rc<str>>),
    /// A null or an empty table.
    Nothing,
    /// A list of tables or of lists, which no setting takes.
    Other,
}

#[derive(Clone, Debug)]
pub(super) struct Entry {
    pub(super) path: Vec<Rc<str>>,
    pub(super) value: Raw,
    pub(super) line: Option<usize>,
}

impl Entry {
    pub(super) fn new(key: &str, value: &str, line: Option<usize>) -> Self {
        Self { path: vec![key.into()], value: Raw::Text(value.into()), line }
    }

    pub(super) fn key(&self) -> String {
        self.path.join(".")
    }

    pub(super) fn problem(&self, message: impl std::fmt::Display) -> Problem {
        Problem { line: self.line, key: Some(self.key()), message: message.to_string() }
    }
}

/// One list for each document. A later one overrides an earlier one.
pub(super) type Documents = Vec<Vec<Entry>>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Syntax {
    Toml,
    Yaml,
    Json,
    Properties,
}

impl Syntax {
    pub(super) fn extension(self) -> &'static str {
        match self {
            Self::Toml => "toml",
            Self::Yaml => "yaml",
            Self::Json => "json",
            Self::Properties => "properties",
        }
    }

    pub(super) fn of_extension(extension: &str) -> Option<Self> {
        match extension.to_lowercase().as_str() {
            "toml" => Some(Self::Toml),
            "yaml" | "yml" => Some(Self::Yaml),
            "json" | "jsonc" => Some(Self::Json),
            "properties" => Some(Self::Properties),
            _ => None,
        }
    }

    /// Goes by the first line that says anything, so that a mistake further down is reported in
    /// the right syntax and never read as another.
    pub(super) fn of_text(text: &str) -> Self {
        let mut lines =
            text.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#'));
        let Some(first) = lines.next() else { return Self::Properties };
        let key = first.split(['=', ':', ' ', '\t']).next().unwrap_or_default();
        let assigns = first[key.len()..].trim_start().starts_with('=');
        let native = ROOTS.contains(&key.split('.').next().unwrap_or(key));
        let has_table = || lines.clone().any(|line| line.starts_with('[') && line.ends_with(']'));
        // As Spring Cloud Config writes properties: `key: value`, with no quotes.
        let is_flat_and_dotted = || {
            let is_dotted =
                |line: &str| line.split_once(": ").is_some_and(|(key, _)| key.contains('.'));
            !text.lines().any(|line| line.starts_with([' ', '\t'])) && lines.clone().any(is_dotted)
        };
        match first.as_bytes() {
            [b'{', ..] | [b'/', b'/' | b'*', ..] => Self::Json,
            [b'['] => Self::Json,
            [b'[', ..] if first[1..].trim_start().starts_with(['{', ']']) => Self::Json,
            [b'[', ..] => Self::Toml,
            [b'!', ..] => Self::Properties,
            _ if assigns && (has_table() || (native && toml::read(text).is_ok())) => Self::Toml,
            _ if assigns => Self::Properties,
            _ if (key.contains('.') && !first.ends_with(':') || is_flat_and_dotted())
                && yaml::read(text).is_err() =>
            {
                Self::Properties
            }
            _ => Self::Yaml,
        }
    }

    pub(super) fn read(self, text: &str) -> Result<Documents, Problem> {
        match self {
            Self::Toml => toml::read(text),
            Self::Yaml => yaml::read(text),
            Self::Json => json::read(text),
            Self::Properties => properties::read(text),
        }
    }
}
