//! The stored form of overrides, history and metrics.

use std::time::{Duration, SystemTime};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Change;
use crate::base::name::Parts;
use crate::base::text::clipped;
use crate::settings::{Kind, Setting, Value};

/// The format version, which every record carries as `v`.
const VERSION: u64 = 1;

/// Stands in a field's name where a setting's would.
const RESET: &str = "reset";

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

/// The error says what is wrong with the record.
pub(super) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, String> {
    #[derive(Deserialize)]
    struct Version {
        v: u64,
    }
    let corrupt =
        |error: serde_json::Error| format!("is corrupt ({})", clipped(error.to_string(), 120));
    match serde_json::from_slice::<Version>(bytes).map_err(corrupt)?.v {
        VERSION => serde_json::from_slice(bytes).map_err(corrupt),
        other => Err(format!("has format version {other}, and this replica knows only {VERSION}")),
    }
}

/// What one override is about: a setting, or with `None` the resetting of a circuit.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Field {
    pub(super) kind: Kind,
    pub(super) name: Parts,
    pub(super) setting: Option<Setting>,
}

impl Field {
    /// A JSON array, so that no name can be mistaken for another.
    pub(super) fn encode(&self) -> String {
        let parts = [
            self.kind.noun(),
            &self.name.group,
            &self.name.name,
            self.setting.map_or(RESET, Setting::name),
        ];
        serde_json::to_string(&parts).unwrap_or_default()
    }

    pub(super) fn decode(bytes: &[u8]) -> Result<Self, String> {
        let unknown = || "names nothing that this replica knows".to_owned();
        let [kind, group, name, setting]: [String; 4] =
            serde_json::from_slice(bytes).map_err(|_| unknown())?;
        let kind = Kind::ALL.into_iter().find(|known| known.noun() == kind).ok_or_else(unknown)?;
        let setting = (setting != RESET)
            .then(|| Setting::named(&setting, kind).map_err(|_| unknown()))
            .transpose()?;
        let field = Self { kind, name: Parts::new(&group, &name), setting };
        // Another spelling of the same name would be a second field, which no write could replace.
        if field.encode().as_bytes() == bytes { Ok(field) } else { Err(unknown()) }
    }
}

/// The latest write to one field. Of two, the later wins.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Override {
    /// In milliseconds since 1970, by Redis's clock, and always after the write before.
    pub(super) at: u64,
    /// `None` for a cleared setting, which is remembered so that no replica brings its value back.
    pub(super) value: Option<Value>,
    /// When a share of faults ends, by the same clock.
    pub(super) expires: Option<u64>,
}

#[derive(Serialize, Deserialize)]
struct StoredOverride {
    at: u64,
    /// Not to be left out, so that a damaged record cannot pass for a cleared setting.
    #[serde(deserialize_with = "Option::deserialize")]
    value: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    expires: Option<u64>,
}

impl Override {
    pub(super) fn encode(&self) -> String {
        encode(&StoredOverride {
            at: self.at,
            value: self.value.as_ref().map(Value::to_string),
            expires: self.expires,
        })
    }

    pub(super) fn decode(field: &Field, bytes: &[u8]) -> Result<Self, String> {
        let StoredOverride { at, value, expires } = decode(bytes)?;
        if at > LATEST_TIME {
            return Err("is corrupt (its time is out of range)".to_owned());
        }
        let value =
            field.setting.zip(value).map(|(setting, text)| setting.parse(&text)).transpose();
        Ok(Self { at, expires, value: value.map_err(|why| format!("is not valid here: {why}"))? })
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
