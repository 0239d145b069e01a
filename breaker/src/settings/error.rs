//! Why a change of settings was refused.

use super::table::{Kind, Setting};
use super::value::Value;
use crate::base::text::{clipped, nearest};

/// A change of settings was refused, and nothing was changed.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum SettingsError {
    /// The value is of the wrong kind or outside the setting's range.
    #[error("{rule}, not `{}`", clipped(value.to_string(), 80))]
    #[non_exhaustive]
    OutOfRange {
        /// The setting's name.
        setting: &'static str,
        /// The value that was given.
        value: Value,
        /// A sentence that names the setting and its range.
        rule: &'static str,
    },
    /// There is no such setting here.
    #[error("unknown setting `{setting}`; {hint}")]
    #[non_exhaustive]
    Unknown {
        /// The name that was given.
        setting: String,
        /// The nearest name, or all of them.
        hint: String,
    },
    /// The setting tunes something that the command's code does not declare.
    #[error("`{setting}` does not apply to `{command}`: {reason}")]
    #[non_exhaustive]
    NotDeclared {
        /// The setting's name.
        setting: &'static str,
        /// The command, as `group/name`.
        command: String,
        /// What is missing.
        reason: &'static str,
    },
    /// A builder names a command that exists with other settings.
    #[error(
        "`{command}` already exists with a different `{setting}`; \
         use another name, or change it with `Command::configure`"
    )]
    #[non_exhaustive]
    Conflict {
        /// The first setting that differs.
        setting: &'static str,
        /// The command, as `group/name`.
        command: String,
    },
    /// A builder's group or command name is empty or too long.
    #[error("a group or command name must have 1 to 512 bytes")]
    InvalidName,
    /// The registry is full.
    #[error("a registry holds at most {limit} commands; use `key` for a circuit for each value")]
    #[non_exhaustive]
    TooManyCommands {
        /// The most commands that a registry holds.
        limit: usize,
    },
}

impl SettingsError {
    pub(crate) fn out_of_range(setting: Setting, value: Value) -> Self {
        Self::OutOfRange { setting: setting.name(), value, rule: setting.spec().rule }
    }

    pub(crate) fn unknown(name: &str, kind: Kind) -> Self {
        let names = || Setting::of(kind).map(Setting::name);
        let with_prefix =
            names().find(|known| known.split_once('.').is_some_and(|(_, rest)| rest == name));
        let hint = match with_prefix.or_else(|| nearest(name, names())) {
            Some(nearest) => format!("did you mean `{nearest}`?"),
            None => format!("a {} has {}", kind.noun(), names().collect::<Vec<_>>().join(", ")),
        };
        Self::Unknown { setting: clipped(name.to_owned(), 80), hint }
    }
}
