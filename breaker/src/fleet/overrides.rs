//! Keeps this replica's overrides and Redis's the same.

use std::collections::{BTreeMap, BTreeSet};
use std::mem::take;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::oneshot;
use tokio::time::Instant;

use super::Error;
use super::known::{Known, Listed, Stored};
use super::link::{Failure, Link, Pace};
use super::record::{self, Field, Override, RESET, RESET_OF_KEY, StoredChange};
use super::shared::Shared;
use super::status::Job;
use super::store::{MOST_OVERRIDES, Swap};
use crate::base::sync::Mutex;
use crate::base::time::{FOREVER, MILLISECOND};
use crate::control::{Changes, Edit, SettingsOwner, Subject};
use crate::settings::{Setting, SourceId, SourceKind};

const POLL_EVERY: Duration = Duration::from_millis(250);
/// Finds what was edited by hand, which leaves the revision as it was.
const READ_ALL_EVERY: Duration = Duration::from_secs(3);
/// After an outage, the other replicas may take this long to put back what Redis has lost.
const TIME_TO_PUT_BACK: Duration = Duration::from_secs(5);
const WRITE_TRIES: usize = 50;

pub(super) struct Overrides {
    link: Link,
    shared: Shared,
    source: SourceId,
    /// Its lock keeps this replica's reads and writes in order.
    state: tokio::sync::Mutex<State>,
    /// A copy for the page, which must not wait for Redis.
    listed: Mutex<Arc<[Listed]>>,
    last_failure: Mutex<Option<Instant>>,
}

#[derive(Default)]
struct State {
    known: Known,
    revision: Option<Vec<u8>>,
    /// When Redis last held all that this replica remembers.
    in_step: Option<Instant>,
    has_caught_up: bool,
    /// They are listed, so that an operator can clear them.
    corrupt: Vec<Field>,
    /// What runs listeners, and so waits until this is unlocked.
    changes: Vec<Changes>,
}

impl Overrides {
    pub(super) fn new(link: Link, shared: Shared, service: &str) -> Self {
        let source = SourceId {
            kind: SourceKind::Fleet,
            name: service.to_owned(),
            identity: service.to_owned(),
        };
        shared
            .reports
            .record(Job::Following, Some(&Error::Unavailable("it has not answered yet".into())));
        Self {
            link,
            shared,
            source,
            state: Default::default(),
            listed: Mutex::default(),
            last_failure: Mutex::default(),
        }
    }

    pub(super) fn list(&self) -> Arc<[Listed]> {
        Arc::clone(&self.listed.lock())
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
            if error.is_some() {
                *self.last_failure.lock() = Some(Instant::now());
            }
            self.shared.reports.record(Job::Following, error.as_ref());
            tried.take();
            pace.pause(!was_down, POLL_EVERY).await;
        }
    }

    /// Runs what had to wait for the lock.
    async fn announce(&self) {
        let mut state = self.state.lock().await;
        let (changes, resets) = (take(&mut state.changes), take(&mut state.known.resets));
        let warnings = take(&mut state.known.warnings);
        drop(state);
        warnings.iter().for_each(|warning| tracing::warn!(target: "breaker", "{warning}"));
        changes.into_iter().for_each(Changes::announce);
        for reset in resets {
            if let Some(command) = self.shared.registry.get(&reset.name.group, &reset.name.name) {
                let _ =
                    reset.reset_key().map_or_else(|| command.reset(), |key| command.reset_key(key));
            }
        }
    }

    async fn poll(&self) -> Result<(), Error> {
        let revision = self
            .link
            .try_repeatable::<(Option<Vec<u8>>,)>(&self.shared.keys.revision_on_primary())
            .await;
        if let Err(failure @ Failure::Silence(_)) = revision {
            return Err(failure.into());
        }
        let mut state = self.state.lock().await;
        if revision.as_ref().is_ok_and(|(revision,)| *revision == state.revision)
            && state.in_step.is_some_and(|at| at.elapsed() < READ_ALL_EVERY)
        {
            return Ok(());
        }
        state.in_step = None;
        let stored = self.read_all(&mut state).await?;
        // A node that takes no writes still has overrides, which are better than none.
        revision?;
        self.repair(&mut state.known, &stored).await?;
        state.in_step = Some(Instant::now());
        Ok(())
    }

    async fn read_all(&self, state: &mut State) -> Result<Stored, Error> {
        let ((seconds, micros), revision, raw): ((u64, u64), _, _) =
            self.link.send_repeatable(&self.shared.keys.everything()).await?;
        let now = seconds.saturating_mul(1000).saturating_add(micros / 1000);
        let mut stored = Stored::new(now, raw);
        state.revision = revision;
        state.known.warnings.extend(self.shared.reports.set_skipped(take(&mut stored.skipped)));
        let changed = state.known.merge(&stored);
        state.corrupt = stored.corrupt_fields().collect();
        self.put_in_force(state, changed, now);
        Ok(stored)
    }

    fn put_in_force(&self, state: &mut State, changed: bool, now: u64) {
        if changed {
            let document = state.known.document(now);
            let put = |layers: &mut crate::settings::Layers| {
                layers.set_source(self.source.clone(), document)
            };
            // What a replica finds when it joins is no change to the fleet.
            let is_old = !std::mem::replace(&mut state.has_caught_up, true);
            state.changes.push(self.shared.registry.edit_source(
                &self.source,
                put,
                |stored, _, changes| {
                    if is_old {
                        stored.timeline.take_back(changes);
                    }
                },
            ));
        }
        let mut listed = state.known.list(now);
        let known: BTreeSet<_> = listed.iter().map(|it| it.field.clone()).collect();
        let corrupt =
            state.corrupt.iter().filter(|it| !known.contains(it) && !it.is_reset()).cloned();
        listed.extend(corrupt.map(|field| Listed {
            field,
            value: String::new(),
            at: 0,
            is_understood: false,
        }));
        *self.listed.lock() = listed.into();
    }

    /// Puts back what Redis has lost, and removes cleared settings that nobody need remember.
    async fn repair(&self, known: &mut Known, stored: &Stored) -> Result<(), Error> {
        let mut swaps = known.lost(stored);
        let note = (!swaps.is_empty())
            .then(|| format!("had lost its data; records put back: {}", swaps.len()));
        swaps.extend(known.forgotten(stored));
        if swaps.is_empty() {
            return Ok(());
        }
        // If another replica is quicker, its new revision makes this one look again.
        let entry = note.as_ref().map(|note| self.history_entry(stored, "Redis".to_owned(), note));
        if self.swap(&swaps, entry.as_deref(), 2 * MOST_OVERRIDES).await? {
            known.warnings.extend(note.map(|note| format!("Redis {note}")));
        }
        Ok(())
    }

    pub(super) async fn write(&self, subject: &Subject, edit: &Edit) -> Result<(), Error> {
        let written = self.write_unannounced(subject, edit).await;
        self.announce().await;
        written
    }

    async fn write_unannounced(&self, subject: &Subject, edit: &Edit) -> Result<(), Error> {
        // Fails here, side by side with other writers, when Redis is down or slow.
        self.link
            .send_repeatable::<(Option<Vec<u8>>,)>(&self.shared.keys.revision_on_primary())
            .await?;
        let resolve = |owner: &SettingsOwner| {
            self.shared.registry.store().lock().layers.resolve(owner.target())
        };
        let mut after = subject.owner.as_ref().map(resolve).unwrap_or_default();
        after.merge(&edit.set);
        let lifetime = Some(after.lifetime_of_faults()).filter(|lifetime| *lifetime != FOREVER);

        let mut state = self.state.lock().await;
        // This read may hide from the next poll that Redis has lost something.
        state.in_step = None;
        for _ in 0..WRITE_TRIES {
            let stored = self.read_all(&mut state).await?;
            let may_have_value = |field: &Field| {
                stored.is_unreadable(field)
                    || self.last_failure.lock().is_some_and(|at| at.elapsed() < TIME_TO_PUT_BACK)
            };
            let mut records = BTreeMap::new();
            for (field, value) in
                values_to_write(subject, edit, &state.known, &stored, may_have_value)
            {
                stored.ensure_overwritable(&field).map_err(Error::Unreadable)?;
                let injects_faults = value.is_some()
                    && Setting::named(&field.setting, subject.kind)
                        .is_ok_and(Setting::is_share_of_faults);
                let expires = lifetime
                    .filter(|_| injects_faults)
                    .map(|lifetime| stored.now + lifetime / MILLISECOND);
                let at = state.known.next_time(&field, stored.now);
                records.insert(field, Override { at, value, expires, rest: Default::default() });
            }
            let swaps: Vec<_> =
                records.iter().map(|(field, record)| stored.swap(field, Some(record))).collect();
            if swaps.is_empty() {
                return Ok(());
            }
            let history = self.history_entry(&stored, subject.to_string(), edit);
            if self.swap(&swaps, Some(&history), stored.most_fields(records.values())).await? {
                let changed = state.known.take_in(&records, stored.now);
                self.put_in_force(&mut state, changed, stored.now);
                return Ok(());
            }
        }
        Err(Error::Unavailable("others keep writing the same setting".into()))
    }

    /// False if a field has changed since it was read.
    async fn swap(
        &self,
        swaps: &[Swap],
        history: Option<&str>,
        most_fields: usize,
    ) -> Result<bool, Error> {
        let keys = &self.shared.keys;
        match self.link.send_once(&keys.swap(swaps, most_fields)).await? {
            (-1_i64,) => Err(Error::TooManyOverrides),
            (1,) => {
                // The write holds anyway, and the others find it within `READ_ALL_EVERY`.
                let _ = self.link.send_once::<()>(&keys.new_revision(history)).await;
                Ok(true)
            }
            _ => Ok(false),
        }
    }

    fn history_entry(&self, stored: &Stored, target: String, change: &impl ToString) -> String {
        record::encode(&StoredChange {
            at: stored.now,
            replica: self.shared.replica.clone(),
            target,
            change: change.to_string(),
        })
    }
}

/// Only a setting that has a value, or may have one, is cleared, since each record of that is kept for a week.
fn values_to_write(
    subject: &Subject,
    edit: &Edit,
    known: &Known,
    stored: &Stored,
    may_have_value: impl Fn(&Field) -> bool,
) -> BTreeMap<Field, Option<String>> {
    let field = |setting: &str| Field::new(subject.kind, &subject.name, setting);
    let own = known.values().map(|(field, ..)| field);
    let existing: Vec<_> = own.filter(|field| field.is_of(subject.kind, &subject.name)).collect();
    let mut values: BTreeMap<_, _> =
        edit.as_text().map(|(setting, value)| (field(&setting), value)).collect();
    values.retain(|field, value| {
        value.is_some() || edit.reset || existing.contains(&field) || may_have_value(field)
    });
    let corrupt = stored.corrupt_fields().filter(|field| field.is_of(subject.kind, &subject.name));
    let all: Vec<_> = existing.into_iter().cloned().chain(corrupt).collect();
    let forced_keys = all.iter().filter(|field| edit.reset && field.forced_key().is_some());
    values.extend(forced_keys.map(|field| (field.clone(), None)));
    let reset_keys = edit.forced_keys.iter().filter(|_| edit.resets_keys);
    values.extend(reset_keys.map(|(key, _)| (field(&format!("{RESET_OF_KEY}{key}")), None)));
    if edit.clears_all {
        // A record of a reset would reset the command.
        values.extend(all.into_iter().filter(|field| !field.is_reset()).map(|field| (field, None)));
    }
    values.extend(edit.reset.then(|| (field(RESET), None)));
    values
}
