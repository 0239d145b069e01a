//! The settings in force, each with its origin.

use std::fmt;
use std::ops::Index;

use super::table::Setting;
use super::value::Value;

/// Every setting that applies to a command, pool or collapser. Index it by a setting's name.
#[derive(Clone, Debug)]
pub struct EffectiveSettings {
    pub(crate) entries: Vec<Effective>,
    pub(crate) conflicts: Vec<String>,
}

/// One setting's value and where it came from.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Effective {
    /// The setting's name, such as `timeout_ms` or `retry.max_attempts`.
    pub name: &'static str,
    /// The value in force.
    pub value: Value,
    /// The strongest layer that gives a value.
    pub origin: Origin,
    /// The different values that other sources give in vain, such as a file's under an override.
    pub hidden: Vec<Hidden>,
}

/// A source's value that another source, the code or an override keeps from taking effect.
#[derive(Clone, Debug, PartialEq)]
pub struct Hidden {
    /// The value that the source gives.
    pub value: Value,
    /// That source.
    pub origin: Origin,
    pub(crate) setting: Setting,
    pub(crate) by: Origin,
}

/// Where a value came from.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Origin {
    /// Nothing sets it.
    BuiltIn,
    /// The attribute or the builder.
    Code,
    /// A section of a source of configuration.
    #[non_exhaustive]
    Source {
        /// The kind of source.
        kind: SourceKind,
        /// Its path, URL or name.
        name: String,
        /// The section.
        level: Level,
    },
    /// A call of `configure`, `force_open` or `force_closed`, or the admin API.
    Runtime,
}

/// The kinds of source. Within one [`Level`], each beats those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum SourceKind {
    /// A file.
    File,
    /// Environment variables.
    Environment,
    /// A polled URL, or a source of the program's own.
    Remote,
    /// The overrides that a fleet keeps in Redis.
    Fleet,
}

/// The sections of a source. The attribute stands between the first and the second.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Level {
    /// For every command, pool or collapser.
    Default,
    /// For every command of one group.
    Group,
    /// For one command, pool or collapser.
    Named,
}

impl EffectiveSettings {
    /// The setting of this name, or `None` if there is none or it does not apply here.
    pub fn get(&self, name: &str) -> Option<&Effective> {
        self.entries.iter().find(|entry| entry.name == name)
    }

    /// Every setting that applies.
    pub fn iter(&self) -> std::slice::Iter<'_, Effective> {
        self.entries.iter()
    }

    /// A sentence for each setting on which functions that share this command disagree.
    pub fn conflicts(&self) -> &[String] {
        &self.conflicts
    }
}

impl Index<&str> for EffectiveSettings {
    type Output = Effective;

    /// # Panics
    /// If [`get`](Self::get) would return `None`.
    fn index(&self, name: &str) -> &Effective {
        self.get(name).unwrap_or_else(|| panic!("no setting `{name}` applies here"))
    }
}

impl<'a> IntoIterator for &'a EffectiveSettings {
    type Item = &'a Effective;
    type IntoIter = std::slice::Iter<'a, Effective>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl fmt::Display for EffectiveSettings {
    /// One line for each setting.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.iter().try_for_each(|entry| writeln!(f, "{entry}"))
    }
}

impl fmt::Display for Effective {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} = {} ({})", self.name, self.value, self.origin)
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (kind, name, level) = match self {
            Self::BuiltIn => return f.write_str("built-in"),
            Self::Code => return f.write_str("code"),
            Self::Runtime => return f.write_str("run-time API"),
            Self::Source { kind, name, level } => (kind, name, level),
        };
        let kind = match kind {
            SourceKind::File => "file",
            SourceKind::Environment => "environment",
            SourceKind::Remote => "remote",
            SourceKind::Fleet => "fleet",
        };
        let section = match level {
            Level::Default => ", default section",
            Level::Group => ", group section",
            Level::Named => "",
        };
        write!(f, "{kind} {name}{section}")
    }
}
