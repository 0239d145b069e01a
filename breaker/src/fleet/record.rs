//! The stored form of overrides, history and metrics.

use std::time::{Duration, SystemTime};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Change;
use crate::base::name::Parts;
use crate::base::text::clipped;
use crate::control::FORCE_OF_KEY;
use crate::settings::{Kind, Setting, Value};

/// The format version, which every record carries as `v`.
const VERSION: u64 = 1;

/// Stands in a field's name where a setting's would.
pub(super) const RESET: &str = "reset";

/// The same for one key, whose label follows.
pub(super) const RESET_OF_KEY: &str = "reset:";

const UNKNOWN: &str = "names nothing that this replica knows";

/// Far in the future, and still far from overflowing.
const LATEST_TIME: u64 = 1 << 50;

pub(super) fn encode(body: &impl Serialize) -> String {
    #[derive(Serialize)]
    struct Versioned<'a, T> {
        v: u64,
        #[serde(flatten)]
        body: &'a T,
    }
    serde_json::to_string(&Versioned { v: VERSION, body }).unwrap_or_default()
}

#[derive(Deserialize)]
struct Version {
    v: u64,
}

/// Whether a later build has written it, so that it is not corrupt though this one cannot read it.
pub(super) fn is_newer(bytes: &[u8]) -> bool {
    serde_json::from_slice::<Version>(bytes).is_ok_and(|version| version.v > VERSION)
}

/// The error says what is wrong with the record.
pub(super) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, String> {
    let corrupt =
        |error: serde_json::Error| format!("is corrupt ({})", clipped(error.to_string(), 120));
    // Our own records start so, which spares parsing them twice.
    let version = match bytes.starts_with(br#"{"v":1,"#) {
        true => 1,
        false => serde_json::from_slice::<Version>(bytes).map_err(corrupt)?.v,
    };
    match version {
        VERSION => serde_json::from_slice(bytes).map_err(corrupt),
        other => Err(format!("has format version {other}, and this replica knows only {VERSION}")),
    }
}

/// What one override is about. It is text, because another build may have settings that this one lacks.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Field {
    pub(crate) kind: String,
    pub(crate) name: Parts,
    /// A setting's name, or [`RESET`].
    pub(crate) setting: String,
}

impl Field {
    pub(super) fn new(kind: Kind, name: &Parts, setting: &str) -> Self {
        Self { kind: kind.noun().to_owned(), name: name.clone(), setting: setting.to_owned() }
    }

    pub(crate) fn is_of(&self, kind: Kind, name: &Parts) -> bool {
        self.kind == kind.noun() && self.name == *name
    }

    pub(super) fn is_reset(&self) -> bool {
        self.setting == RESET || self.reset_key().is_some()
    }

    pub(super) fn reset_key(&self) -> Option<&str> {
        self.setting.strip_prefix(RESET_OF_KEY)
    }

    pub(super) fn forced_key(&self) -> Option<&str> {
        self.setting.strip_prefix(FORCE_OF_KEY)
    }

    /// A JSON array, so that no name can be mistaken for another.
    pub(super) fn encode(&self) -> String {
        serde_json::to_string(&[&*self.kind, &self.name.group, &self.name.name, &self.setting])
            .unwrap_or_default()
    }

    pub(super) fn decode(bytes: &[u8]) -> Result<Self, String> {
        let [kind, group, name, setting]: [String; 4] =
            serde_json::from_slice(bytes).map_err(|_| UNKNOWN)?;
        let field = Self { kind, name: Parts::new(&group, &name), setting };
        // Another spelling of the same name would be a second field, which no write could replace.
        if field.encode().as_bytes() == bytes { Ok(field) } else { Err(UNKNOWN.to_owned()) }
    }

    /// What `text` means as this field's value, or why this build cannot tell. It may be for the `forced_key` alone.
    pub(super) fn parse(&self, text: &str) -> Result<(Kind, Setting, Value), String> {
        let kind = Kind::ALL.into_iter().find(|kind| kind.noun() == self.kind).ok_or(UNKNOWN)?;
        let name = self.forced_key().map_or(&*self.setting, |_| Setting::Force.name());
        let setting = Setting::named(name, kind).ok();
        let setting = setting.filter(|setting| setting.name() == name).ok_or(UNKNOWN)?;
        let value = setting.parse(text).map_err(|why| format!("is not valid here: {why}"))?;
        Ok((kind, setting, value))
    }
}

/// The latest write to one field. Of two, the later wins.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Override {
    /// In milliseconds since 1970, by Redis's clock, and always after the write before.
    pub(super) at: u64,
    /// `None` for a cleared setting, which is remembered so that no replica brings its value back.
    /// It must be present, so that a damaged record cannot pass for a cleared setting.
    #[serde(deserialize_with = "Option::deserialize")]
    pub(super) value: Option<String>,
    /// When a share of faults ends, by the same clock.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) expires: Option<u64>,
    /// What a later build has added, so that the record is put back whole.
    #[serde(flatten)]
    pub(super) rest: serde_json::Map<String, serde_json::Value>,
}

impl Override {
    pub(super) fn decode(bytes: &[u8]) -> Result<Self, String> {
        let mut record: Self = decode(bytes)?;
        record.rest.remove("v");
        if record.at > LATEST_TIME {
            return Err("is corrupt (its time is out of range)".to_owned());
        }
        Ok(record)
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct StoredChange {
    pub(super) at: u64,
    pub(super) replica: String,
    pub(super) target: String,
    pub(super) change: String,
}

impl From<StoredChange> for Change {
    fn from(stored: StoredChange) -> Self {
        let at = SystemTime::UNIX_EPOCH
            .checked_add(Duration::from_millis(stored.at))
            .unwrap_or(SystemTime::UNIX_EPOCH);
        Self { at, replica: stored.replica, target: stored.target, description: stored.change }
    }
}
