//! The overrides that this replica remembers, and those that Redis holds.
//!
//! Each field is its own record, and the later of two wins. So concurrent writes to different
//! settings both hold, and after Redis loses data any replica can put back what it remembers.

use std::collections::{BTreeMap, HashMap};

use tokio::time::Instant;

use super::record::{self, Field, Override, RESET};
use super::store::{MOST_OVERRIDES, Swap};
use crate::base::clock;
use crate::base::text::clipped;
use crate::base::time::MILLISECOND;
use crate::settings::{Document, Features, Force, Section};

/// A replica that is cut off for longer could bring back a value that was cleared.
const KEEP_CLEARED_MS: u64 = 7 * 24 * 3_600_000;

/// What Redis held at one moment.
pub(super) struct Stored {
    pub(super) now: u64,
    raw: HashMap<Vec<u8>, Vec<u8>>,
    records: BTreeMap<Field, Override>,
    /// A sentence for each record that this build cannot apply.
    pub(super) skipped: Vec<String>,
}

impl Stored {
    pub(super) fn new(now: u64, raw: HashMap<Vec<u8>, Vec<u8>>) -> Self {
        let (mut records, mut skipped) = (BTreeMap::new(), Vec::new());
        for (name, bytes) in &raw {
            let applies = Field::decode(name).and_then(|field| {
                let record = Override::decode(bytes)?;
                let value = record.value.as_ref().map(|text| field.parse(text)).transpose();
                records.insert(field, record);
                value
            });
            if let Err(why) = applies {
                let name = clipped(String::from_utf8_lossy(name).into(), 200);
                skipped.push(format!("the override {name} {why}"));
            }
        }
        Self { now, raw, records, skipped }
    }

    /// `Err` if the field holds what a newer build has written. A corrupt record is worth nothing to anybody.
    pub(super) fn ensure_overwritable(&self, field: &Field) -> Result<(), String> {
        let name = field.encode();
        let newer = self.raw.get(name.as_bytes()).filter(|bytes| record::is_newer(bytes));
        let held = newer.map(|bytes| Override::decode(bytes));
        held.transpose().map(drop).map_err(|why| format!("the override {name} {why}"))
    }

    pub(super) fn is_unreadable(&self, field: &Field) -> bool {
        !self.records.contains_key(field) && self.raw.contains_key(field.encode().as_bytes())
    }

    pub(super) fn corrupt_fields(&self) -> impl Iterator<Item = Field> {
        let fields = self.raw.keys().filter_map(|name| Field::decode(name).ok());
        fields.filter(|field| self.is_unreadable(field) && self.ensure_overwritable(field).is_ok())
    }

    pub(super) fn swap(&self, field: &Field, new: Option<&Override>) -> Swap {
        let field = field.encode();
        let seen = self.raw.get(field.as_bytes()).cloned().unwrap_or_default();
        Swap { field, seen, new: new.map(record::encode).unwrap_or_default() }
    }

    /// How many fields the hash may have. Cleared settings have an allowance of their own.
    pub(super) fn most_fields<'a>(&'a self, new: impl Iterator<Item = &'a Override>) -> usize {
        let cleared = self.records.values().chain(new).filter(|record| record.value.is_none());
        MOST_OVERRIDES + cleared.count().min(MOST_OVERRIDES)
    }

    fn is_forgettable(&self, record: &Override) -> bool {
        record.value.is_none() && record.at + KEEP_CLEARED_MS < self.now
    }
}

/// An override that has a value.
#[derive(Clone)]
pub(crate) struct Listed {
    pub(crate) field: Field,
    pub(crate) value: String,
    pub(crate) at: u64,
    /// This build has the setting, and can read the value.
    pub(crate) is_understood: bool,
}

#[derive(Default)]
pub(super) struct Known {
    overrides: BTreeMap<Field, Override>,
    /// The first contact, by Redis's clock and by ours.
    joined: Option<(u64, Instant)>,
    /// The latest time that Redis has told.
    latest: u64,
    /// The resets that are due.
    pub(super) resets: Vec<Field>,
    /// Lines for the log, whose subscriber must not run under a lock.
    pub(super) warnings: Vec<String>,
}

impl Known {
    /// Takes in what Redis holds. True if any value has changed.
    pub(super) fn merge(&mut self, stored: &Stored) -> bool {
        // One that was cleared long ago must still replace a value that this replica holds.
        let matters = |(field, record): &(&Field, &Override)| {
            !stored.is_forgettable(record) || self.overrides.contains_key(field)
        };
        let records: Vec<_> = stored.records.iter().filter(matters).collect();
        // At the first contact, an earlier join may have left its overrides in force.
        let changed = self.take_in(records, stored.now) || self.joined.is_none();
        self.overrides.retain(|_, record| !stored.is_forgettable(record));
        self.joined.get_or_insert((stored.now, Instant::now()));
        self.latest = self.latest.max(stored.now);
        changed
    }

    /// Keeps whichever of `records` are later than the known ones. True if any value has changed.
    pub(super) fn take_in<'a>(
        &mut self,
        records: impl IntoIterator<Item = (&'a Field, &'a Override)>,
        now: u64,
    ) -> bool {
        let mut changed = false;
        for (field, record) in records {
            let ours = self.overrides.get(field);
            if ours.is_some_and(|ours| ours.at > record.at || ours == record) {
                continue;
            }
            changed |= ours.and_then(|ours| ours.value.as_ref()) != record.value.as_ref()
                || ours.and_then(|ours| ours.expires) != record.expires;
            if let Some(Ok((_, setting, _))) = record.value.as_ref().map(|text| field.parse(text))
                && setting.is_of_chaos()
                && !cfg!(feature = "chaos")
            {
                let reason = Features::CHAOS.why_needed();
                self.warnings
                    .push(format!("the fleet's `{}` does not apply: {reason}", setting.name()));
            }
            if field.is_reset() && self.had_joined_by(record.at, now) {
                self.resets.push(field.clone());
            }
            self.overrides.insert(field.clone(), record.clone());
        }
        changed
    }

    /// A reset from before the first contact is not meant for this replica. Redis's clock may have
    /// stepped back since then, so a record's age counts as well as its time.
    fn had_joined_by(&self, at: u64, now: u64) -> bool {
        self.joined.is_some_and(|(by_redis, by_us)| {
            at >= by_redis || u128::from(now.saturating_sub(at)) <= by_us.elapsed().as_millis()
        })
    }

    /// The time for a new record of `field`.
    pub(super) fn next_time(&self, field: &Field, now: u64) -> u64 {
        // Version 0.1.0 obeys a reset only if its time is after the replica's first contact.
        let now = if field.setting == RESET { now.max(self.latest) } else { now };
        self.overrides.get(field).map_or(0, |earlier| earlier.at + 1).max(now)
    }

    /// The fields that have a value.
    pub(super) fn values(&self) -> impl Iterator<Item = (&Field, &str, &Override)> {
        self.overrides
            .iter()
            .filter_map(|(field, record)| Some((field, record.value.as_deref()?, record)))
    }

    pub(super) fn list(&self, now: u64) -> Vec<Listed> {
        let lasting =
            self.values().filter(|(.., record)| record.expires.is_none_or(|end| end > now));
        let listed = lasting.map(|(field, text, record)| Listed {
            field: field.clone(),
            value: text.to_owned(),
            at: record.at,
            is_understood: field.parse(text).is_ok(),
        });
        listed.collect()
    }

    /// The settings that this build can apply.
    pub(super) fn document(&self, now: u64) -> Document {
        let mut document = Document::default();
        for (field, text, record) in self.values() {
            let Ok((kind, setting, value)) = field.parse(text) else { continue };
            if let Some(key) = field.forced_key() {
                let force = Force::of(&value).filter(|force| *force != Force::Off);
                document
                    .forced_keys
                    .entry(field.name.clone())
                    .or_default()
                    .extend(force.map(|force| (key.to_owned(), force)));
                continue;
            }
            let section = Section::Exact(kind, field.name.clone());
            if let Some(expires) = record.expires {
                let left = expires.saturating_sub(now).saturating_mul(MILLISECOND);
                document.expire(section.clone(), setting, clock::now() + left);
            }
            document.section(section).put(setting, value);
        }
        document
    }

    /// Swaps that put back what Redis has lost.
    pub(super) fn lost(&self, stored: &Stored) -> Vec<Swap> {
        let is_lost = |(field, ours): &(&Field, &Override)| match stored.records.get(field) {
            Some(held) => held.at < ours.at,
            None => !stored.is_unreadable(field),
        };
        let lost = self.overrides.iter().filter(is_lost);
        lost.map(|(field, ours)| stored.swap(field, Some(ours))).collect()
    }

    /// Swaps that remove the cleared settings which nobody need remember.
    pub(super) fn forgotten(&self, stored: &Stored) -> impl Iterator<Item = Swap> {
        let fields = stored.records.keys().filter(|field| !self.overrides.contains_key(field));
        fields.map(|field| stored.swap(field, None))
    }
}
