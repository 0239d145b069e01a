//! Changing settings, and seeing where each value comes from.
//!
//! ```
//! use breaker::settings::{Origin, Value};
//! use breaker::{Command, Settings};
//!
//! let command = Command::builder("users", "search").timeout_ms(250).build()?;
//! command.configure(Settings::new().timeout_ms(Value::Off).min_calls(5))?;
//!
//! let settings = command.settings();
//! assert_eq!(settings["min_calls"].value, Value::from(5));
//! assert_eq!(settings["min_calls"].origin, Origin::Runtime);
//! # Ok::<(), breaker::SettingsError>(())
//! ```

mod document;
mod effective;
mod error;
mod faults;
mod features;
mod layers;
mod loose;
mod patch;
mod per_call;
mod read;
mod rules;
mod sections;
mod table;
#[cfg(any(feature = "config", feature = "admin", feature = "redis-no-provider"))]
mod text;
mod value;

pub(crate) use document::{Document, ForcedKeys, Section};
#[cfg(feature = "config")]
pub(crate) use document::{ForeignKey, SourceText};
pub use effective::{Effective, EffectiveSettings, Hidden, Level, Origin, SourceKind};
pub(crate) use error::SettingsError;
pub(crate) use faults::Faults;
pub(crate) use layers::{Layers, SourceId, Target};
pub(crate) use loose::Found;
pub(crate) use patch::Settings;
pub(crate) use per_call::{CallValues, PerCall};
pub(crate) use read::MaxConcurrent;
pub(crate) use rules::Breach;
pub(crate) use table::{
    AUTO_MAX_QUEUED, DEFAULT_THREADS, Kind, LONGEST_NAME, MOST_AUTO_THREADS, PREFIXES,
    builder_setters, setter,
};
#[cfg(feature = "config")]
pub(crate) use text::parse_flag;
pub use value::{Force, Value};

/// What the crate root and the macros export from here.
pub(crate) mod export {
    pub use super::error::SettingsError;
    pub use super::features::Features;
    pub use super::patch::Settings;
    pub use super::sections::{Chaos, Hedge, Retry, Stale};
    pub use super::table::{Setting, Values};
    pub use super::value::Literal;
}
pub(crate) use export::{Features, Literal, Setting, Values};
