//! Keeps this replica's overrides and Redis's the same.
//!
//! Each field is its own record, and the later of two wins. So concurrent writes to different
//! settings both hold, and after Redis loses data any replica can put back what it remembers.

use std::collections::{BTreeMap, HashMap};
use std::mem::take;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::oneshot;
use tokio::time::Instant;

use super::link::{Link, Pace};
use super::record::{self, Field, Override, StoredChange};
use super::store::{Keys, Swap};
use super::{Error, MOST_SKIPPED_SHOWN, Status};
use crate::base::clock;
use crate::base::name::Parts;
use crate::base::sync::Mutex;
use crate::base::text::clipped;
use crate::base::time::{FOREVER, MILLISECOND};
use crate::control::{Changes, Edit};
use crate::registry::Registry;
use crate::settings::{Document, Features, Section, Setting, SourceId, SourceKind, Target};

const POLL_EVERY: Duration = Duration::from_millis(250);
/// Finds what was edited by hand, which leaves the revision as it was.
const READ_ALL_EVERY: Duration = Duration::from_secs(3);
/// A replica that is cut off for longer could bring back a value that was cleared.
const KEEP_CLEARED_MS: u64 = 7 * 24 * 3_600_000;
const WRITE_TRIES: usize = 50;

pub(super) struct Overrides {
    link: Link,
    keys: Keys,
    registry: Registry,
    source: SourceId,
    replica: String,
    /// Its lock keeps this replica's reads and writes in order.
    known: tokio::sync::Mutex<Known>,
    status: Mutex<Status>,
}

#[derive(Default)]
struct Known {
    overrides: BTreeMap<Field, Override>,
    revision: Option<Vec<u8>>,
    read_all: Option<Instant>,
    /// Redis's time at the first contact. A reset from before it is not meant for this replica.
    joined: Option<u64>,
    /// What runs listeners, and so waits until this is unlocked.
    changes: Vec<Changes>,
    resets: Vec<Parts>,
}

/// What Redis held at one moment.
struct Stored {
    now: u64,
    raw: HashMap<Vec<u8>, Vec<u8>>,
}

impl Stored {
    /// `Err` if the field holds something that must not be touched.
    fn read(&self, field: &Field) -> Result<Option<Override>, String> {
        let name = field.encode();
        let held = self.raw.get(name.as_bytes()).map(|bytes| Override::decode(field, bytes));
        held.transpose().map_err(|why| format!("the override {name} {why}"))
    }

    fn swap(&self, field: &Field, new: Option<&Override>) -> Swap {
        let field = field.encode();
        let seen = self.raw.get(field.as_bytes()).cloned().unwrap_or_default();
        Swap { field, seen, new: new.map(Override::encode).unwrap_or_default() }
    }

    fn is_forgettable(&self, record: &Override) -> bool {
        record.value.is_none() && record.at + KEEP_CLEARED_MS < self.now
    }
}

impl Overrides {
    pub(super) fn new(
        link: Link,
        keys: Keys,
        registry: Registry,
        service: &str,
        replica: &str,
    ) -> Self {
        let source = SourceId {
            kind: SourceKind::Fleet,
            name: service.to_owned(),
            identity: service.to_owned(),
        };
        let status = Status {
            error: Some(Error::Unavailable("it has not answered yet".into())),
            skipped: Vec::new(),
        };
        Self {
            link,
            keys,
            registry,
            source,
            replica: replica.to_owned(),
            known: Default::default(),
            status: Mutex::new(status),
        }
    }

    pub(super) fn status(&self) -> Status {
        self.status.lock().clone()
    }

    /// Drops `tried` after the first try.
    pub(super) async fn follow(self: Arc<Self>, tried: oneshot::Sender<()>) {
        let (mut tried, mut pace, mut was_down) = (Some(tried), Pace::default(), false);
        loop {
            let error = self.poll().await.err();
            self.announce().await;
            match (&error, std::mem::replace(&mut was_down, error.is_some())) {
                (Some(error), false) => {
                    tracing::warn!(target: "breaker", %error, "the fleet is out of reach; the last known overrides stay")
                }
                (None, true) => tracing::info!(target: "breaker", "the fleet is in reach again"),
                _ => {}
            }
            self.status.lock().error = error;
            tried.take();
            pace.pause(!was_down, POLL_EVERY).await;
        }
    }

    /// Runs what `take_in` has left to do.
    async fn announce(&self) {
        let mut known = self.known.lock().await;
        let (changes, resets) = (take(&mut known.changes), take(&mut known.resets));
        drop(known);
        changes.into_iter().for_each(Changes::announce);
        for command in resets.iter().filter_map(|name| self.registry.get(&name.group, &name.name)) {
            let _ = command.reset();
        }
    }

    async fn poll(&self) -> Result<(), Error> {
        let (revision,): (Option<Vec<u8>>,) = self.link.read(&self.keys.revision()).await?;
        let mut known = self.known.lock().await;
        if revision == known.revision
            && known.read_all.is_some_and(|at| at.elapsed() < READ_ALL_EVERY)
        {
            return Ok(());
        }
        let stored = self.read_all(&mut known).await?;
        self.repair(&known, &stored).await
    }

    async fn read_all(&self, known: &mut Known) -> Result<Stored, Error> {
        let ((seconds, micros), revision, raw): ((u64, u64), _, _) =
            self.link.read(&self.keys.everything()).await?;
        let stored =
            Stored { now: seconds.saturating_mul(1000).saturating_add(micros / 1000), raw };
        (known.revision, known.read_all) = (revision, Some(Instant::now()));
        known.joined.get_or_insert(stored.now);

        let (mut readable, mut skipped) = (Vec::new(), Vec::new());
        for (name, bytes) in &stored.raw {
            match Field::decode(name)
                .and_then(|field| Ok((Override::decode(&field, bytes)?, field)))
            {
                Ok((record, field)) => readable.push((field, record)),
                Err(why) => skipped.push(format!(
                    "the override {} {why}",
                    clipped(String::from_utf8_lossy(name).into(), 200)
                )),
            }
        }
        self.report(skipped);
        // One that was cleared long ago must still replace a value that this replica holds.
        readable.retain(|(field, record)| {
            !stored.is_forgettable(record) || known.overrides.contains_key(field)
        });
        self.take_in(known, readable, stored.now);
        known.overrides.retain(|_, record| !stored.is_forgettable(record));
        Ok(stored)
    }

    fn report(&self, mut skipped: Vec<String>) {
        skipped.sort();
        skipped.truncate(MOST_SKIPPED_SHOWN);
        let before = std::mem::replace(&mut self.status.lock().skipped, skipped.clone());
        for record in skipped.iter().filter(|record| !before.contains(record)) {
            tracing::warn!(target: "breaker", "skipped in Redis: {record}");
        }
    }

    /// Puts into force whichever of `records` are later than the known ones.
    fn take_in(&self, known: &mut Known, records: Vec<(Field, Override)>, now: u64) {
        let mut changed = false;
        for (field, record) in records {
            let ours = known.overrides.get(&field);
            if ours.is_some_and(|ours| ours.at > record.at || *ours == record) {
                continue;
            }
            changed |= ours.and_then(|ours| ours.value.as_ref()) != record.value.as_ref()
                || ours.and_then(|ours| ours.expires) != record.expires;
            if let (Some(setting), Some(_)) = (field.setting, &record.value)
                && setting.is_of_chaos()
                && !cfg!(feature = "chaos")
            {
                let reason = Features::CHAOS.why_needed();
                tracing::warn!(target: "breaker", "the fleet's `{}` does not apply: {reason}", setting.name());
            }
            if field.setting.is_none() && known.joined.is_some_and(|joined| record.at >= joined) {
                known.resets.push(field.name.clone());
            }
            known.overrides.insert(field, record);
        }
        if changed {
            let mut document = Document::default();
            for (field, record) in &known.overrides {
                if let Some((setting, value)) = field.setting.zip(record.value.clone()) {
                    let section = Section::Exact(field.kind, field.name.clone());
                    if let Some(expires) = record.expires {
                        let left = expires.saturating_sub(now).saturating_mul(MILLISECOND);
                        document.expire(section.clone(), setting, clock::now() + left);
                    }
                    document.section(section).put(setting, value);
                }
            }
            known.changes.push(self.registry.set_source(&self.source, document, |_, _| {}));
        }
    }

    /// Puts back what Redis has lost, and removes cleared settings that nobody need remember.
    async fn repair(&self, known: &Known, stored: &Stored) -> Result<(), Error> {
        let is_lost = |(field, ours): &(&Field, &Override)| {
            stored.read(field).is_ok_and(|held| held.is_none_or(|held| held.at < ours.at))
        };
        let mut swaps: Vec<_> = known
            .overrides
            .iter()
            .filter(is_lost)
            .map(|(field, ours)| stored.swap(field, Some(ours)))
            .collect();
        let note = (!swaps.is_empty())
            .then(|| format!("had lost its data; records put back: {}", swaps.len()));

        let fields = stored.raw.keys().filter_map(|name| Field::decode(name).ok());
        let old = fields
            .filter(|field| !known.overrides.contains_key(field) && stored.read(field).is_ok());
        swaps.extend(old.map(|field| stored.swap(&field, None)));
        if swaps.is_empty() {
            return Ok(());
        }
        // If another replica is quicker, its new revision makes this one look again.
        let history =
            note.as_ref().map(|note| self.history_entry(stored, "Redis".to_owned(), note));
        if let (true, Some(note)) = (self.swap(&swaps, history.as_deref()).await?, note) {
            tracing::warn!(target: "breaker", "Redis {note}");
        }
        Ok(())
    }

    pub(super) async fn write(&self, target: Target<'_>, edit: &Edit) -> Result<(), Error> {
        let written = self.store(target, edit).await;
        self.announce().await;
        written
    }

    async fn store(&self, target: Target<'_>, edit: &Edit) -> Result<(), Error> {
        // Fails here, side by side with other writers, when Redis is down or slow.
        self.link.read::<(Option<Vec<u8>>,)>(&self.keys.revision()).await?;
        let field = |setting| Field { kind: target.kind, name: Parts::clone(target.name), setting };
        let mut values: BTreeMap<_, _> =
            edit.clear.iter().map(|setting| (field(Some(*setting)), None)).collect();
        values.extend(
            edit.set.iter().map(|(setting, value)| (field(Some(setting)), Some(value.clone()))),
        );
        values.extend(edit.reset.then(|| (field(None), None)));

        let mut after = self.registry.store().lock().layers.resolve(target);
        after.merge(&edit.set);
        let lifetime = Some(after.lifetime_of_faults()).filter(|lifetime| *lifetime != FOREVER);

        let mut known = self.known.lock().await;
        for _ in 0..WRITE_TRIES {
            let stored = self.read_all(&mut known).await?;
            let mut records = Vec::new();
            for (field, value) in &values {
                stored.read(field).map_err(Error::Unreadable)?;
                let at =
                    known.overrides.get(field).map_or(0, |earlier| earlier.at + 1).max(stored.now);
                let is_share =
                    value.is_some() && field.setting.is_some_and(Setting::is_share_of_faults);
                let expires = lifetime
                    .filter(|_| is_share)
                    .map(|lifetime| stored.now + lifetime / MILLISECOND);
                records.push((field.clone(), Override { at, value: value.clone(), expires }));
            }
            let swaps: Vec<_> =
                records.iter().map(|(field, record)| stored.swap(field, Some(record))).collect();
            let history = self.history_entry(
                &stored,
                format!("{} {}", target.kind.noun(), target.name),
                edit,
            );
            if self.swap(&swaps, Some(&history)).await? {
                self.take_in(&mut known, records, stored.now);
                return Ok(());
            }
        }
        Err(Error::Unavailable("others keep writing the same setting".into()))
    }

    /// False if a field has changed since it was read.
    async fn swap(&self, swaps: &[Swap], history: Option<&str>) -> Result<bool, Error> {
        match self.link.write(&self.keys.swap(swaps, history)).await? {
            (-1_i64,) => Err(Error::TooManyOverrides),
            (swapped,) => Ok(swapped == 1),
        }
    }

    fn history_entry(&self, stored: &Stored, target: String, change: &impl ToString) -> String {
        record::encode(&StoredChange {
            at: stored.now,
            replica: self.replica.clone(),
            target,
            change: change.to_string(),
        })
    }
}
