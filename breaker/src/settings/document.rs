//! What one source of configuration says, whatever its format.

use std::collections::BTreeMap;
use std::fmt;

use super::loose;
use super::patch::Settings;
use super::table::{Kind, Setting};
use super::value::Force;
use crate::base::name::Parts;
use crate::base::time::Time;

/// Whom a set of values is for.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Section {
    Default(Kind),
    Group(String),
    Exact(Kind, Parts),
    /// Named without a group, and perhaps in another language's style.
    Loose {
        kind: Kind,
        alias: String,
        spelling: String,
    },
}

impl Section {
    pub(crate) fn loose(kind: Kind, spelling: &str) -> Self {
        Self::Loose { kind, alias: loose::alias(spelling), spelling: spelling.to_owned() }
    }

    /// Equal for all spellings of the one name that it is for, if it is for one.
    pub(crate) fn alias(&self) -> Option<String> {
        match self {
            Self::Default(_) | Self::Group(_) => None,
            Self::Exact(_, name) => Some(loose::alias(&name.name)),
            Self::Loose { alias, .. } => Some(alias.clone()),
        }
    }

    pub(crate) fn kind(&self) -> Kind {
        match self {
            Self::Group(_) => Kind::Command,
            Self::Default(kind) | Self::Exact(kind, _) | Self::Loose { kind, .. } => *kind,
        }
    }
}

impl fmt::Display for Section {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Default(kind) => write!(f, "the default for each {}", kind.noun()),
            Self::Group(group) => write!(f, "group `{group}`"),
            Self::Exact(kind, name) => write!(f, "{} `{name}`", kind.noun()),
            Self::Loose { kind, spelling, .. } => write!(f, "{} `{spelling}`", kind.noun()),
        }
    }
}

/// By the label of each key of one command. None is `Force::Off`.
pub(crate) type ForcedKeys = BTreeMap<String, Force>;

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Document {
    pub(crate) sections: BTreeMap<Section, Settings>,
    /// When some of the values of exactly named sections end.
    pub(crate) expiries: BTreeMap<Section, BTreeMap<Setting, Time>>,
    pub(crate) forced_keys: BTreeMap<Parts, ForcedKeys>,
    /// The keys of other tools that it was made from, which a stronger source builds on.
    #[cfg(feature = "config")]
    pub(crate) foreign_keys: Vec<ForeignKey>,
    /// The hashes of all its keys, and of those that its placeholders and profiles have looked up.
    #[cfg(feature = "config")]
    pub(crate) given_keys: std::sync::Arc<std::collections::HashSet<u64>>,
    #[cfg(feature = "config")]
    pub(crate) needed_keys: std::collections::BTreeSet<u64>,
    /// Kept if it has keys of other tools, to be read again when those of a weaker source change.
    #[cfg(feature = "config")]
    pub(crate) text: Option<std::sync::Arc<SourceText>>,
}

#[cfg(feature = "config")]
#[derive(Debug, PartialEq)]
pub(crate) struct SourceText {
    pub(crate) bytes: Vec<u8>,
    /// Names its syntax.
    pub(crate) extension: &'static str,
}

/// A key of another tool, with its value if that is one that we read.
#[cfg(feature = "config")]
pub(crate) type ForeignKey = (String, Option<String>);

impl Document {
    pub(crate) fn section(&mut self, section: Section) -> &mut Settings {
        self.sections.entry(section).or_default()
    }

    pub(crate) fn expire(&mut self, section: Section, setting: Setting, at: Time) {
        self.expiries.entry(section).or_default().insert(setting, at);
    }

    /// The loose sections that have this alias, with their spellings.
    pub(crate) fn loose(
        &self,
        kind: Kind,
        alias: String,
    ) -> impl Iterator<Item = (&str, &Settings)> {
        let first = Section::Loose { kind, alias: alias.clone(), spelling: String::new() };
        self.sections.range(first..).map_while(move |(section, settings)| match section {
            Section::Loose { kind: other_kind, alias: other, spelling }
                if *other_kind == kind && *other == alias =>
            {
                Some((spelling.as_str(), settings))
            }
            _ => None,
        })
    }
}
