//! Adds up the snapshots of several replicas.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;

use super::{
    CHANGES_PUBLISHED, ChangeSnapshot, CollapserSnapshot, CommandSnapshot, ErrorSnapshot,
    IncidentSnapshot, KeySnapshot, PoolSnapshot, ReplicaName, ReplicaRow, Snapshot,
};
use crate::base::text::clipped;
use crate::circuit::State;
use crate::control::timeline::MOST_ENTRIES;
use crate::metrics::{Counts, Histogram};
use crate::settings::Setting;
use crate::state::{LONGEST_ERROR, MOST_CALLERS, MOST_ERRORS, key_label};

/// A sum stops here, so that no number from Redis can make later arithmetic overflow.
const MOST: u64 = 1 << 50;

/// Of one command, over all replicas.
const MOST_OPEN_KEYS: usize = 100;

pub(super) fn add(sum: &mut u64, more: u64) {
    *sum = sum.saturating_add(more).min(MOST);
}

macro_rules! add_fields {
    ($sum:ident, $more:ident: $($field:ident),*) => {{ $(add(&mut $sum.$field, $more.$field);)* }};
}
pub(super) use add_fields;

fn add_counts(sum: &mut Counts, more: Counts) {
    let mut counts = sum.to_array();
    counts.iter_mut().zip(more.to_array()).for_each(|(sum, more)| add(sum, more));
    *sum = Counts::from_array(counts);
}

pub(super) fn add_histogram(sum: &mut Histogram, more: &Histogram) {
    more.0.iter().for_each(|(bin, count)| add(sum.0.entry(*bin).or_default(), *count));
}

fn add_distinct<T: PartialEq>(all: &mut Vec<T>, more: Vec<T>, most: usize) {
    for item in more {
        if all.len() < most && !all.contains(&item) {
            all.push(item);
        }
    }
}

fn add_errors(all: &mut Vec<ErrorSnapshot>, more: Vec<ErrorSnapshot>) {
    for error in more.into_iter().take(MOST_ERRORS) {
        let text = clipped(error.text, LONGEST_ERROR + '…'.len_utf8());
        match all.iter_mut().find(|known| known.text == text) {
            Some(known) => {
                add(&mut known.count, error.count);
                known.at = known.at.max(error.at);
            }
            None => all.push(ErrorSnapshot { text, ..error }),
        }
    }
    all.sort_by_key(|error| Reverse(error.at));
    all.truncate(MOST_ERRORS);
}

/// Makes one replica's figures safe to calculate with, whatever its record claims.
fn bound_figures(command: &mut CommandSnapshot) {
    command.window = Counts::from_array(command.window.to_array().map(|count| count.min(MOST)));
    command.latency.0.values_mut().for_each(|count| *count = MOST.min(*count));
    command.rate = command.rate.clamp(0.0, MOST as f64);
    command.states = command.states.pop_first().map(|(state, _)| (state, 1)).into_iter().collect();
}

fn add_keys(all: &mut Vec<KeySnapshot>, more: Vec<KeySnapshot>) {
    for KeySnapshot { key, state, .. } in more.into_iter().take(MOST_OPEN_KEYS) {
        let (key, has_room) = (key_label(key), all.len() < MOST_OPEN_KEYS);
        match all.iter_mut().find(|known| known.key == key) {
            Some(known) => known.replicas += 1,
            None if has_room => all.push(KeySnapshot { key, state, replicas: 1 }),
            None => {}
        }
    }
}

/// The same change on several replicas within this time is one entry. Remote sources are polled each minute.
const SAME_CHANGE_MS: u64 = 90_000;

fn add_changes(all: &mut Vec<ChangeSnapshot>, more: Vec<ChangeSnapshot>) {
    let mut unmatched: Vec<_> = (0..all.len()).collect();
    for mut change in more.into_iter().take(MOST_ENTRIES) {
        let at = change.at;
        let same = unmatched.iter().position(|known| {
            (change.at, change.replicas) = (all[*known].at, all[*known].replicas);
            change.at.abs_diff(at) <= SAME_CHANGE_MS && change == all[*known]
        });
        match same {
            Some(same) => all[unmatched.remove(same)].replicas += 1,
            None => all.push(ChangeSnapshot { at, replicas: 1, ..change }),
        }
    }
    all.sort_by_key(|change| Reverse(change.at));
    all.truncate(MOST_ENTRIES);
}

/// A sum in the making. Its memory does not grow with the number of replicas.
#[derive(Default)]
pub(crate) struct Sum {
    commands: BTreeMap<(String, String), CommandSnapshot>,
    pools: BTreeMap<String, PoolSnapshot>,
    collapsers: BTreeMap<(String, String), CollapserSnapshot>,
    changes: Vec<ChangeSnapshot>,
    changes_uncounted_until: u64,
}

impl Sum {
    pub(crate) fn add(&mut self, name: ReplicaName, replica: Snapshot) {
        let published = if name.is_own { MOST_ENTRIES } else { CHANGES_PUBLISHED };
        if let Some(oldest) = replica.changes.get(published - 1) {
            self.changes_uncounted_until = self.changes_uncounted_until.max(oldest.at);
        }
        let replica_name = Arc::new(name);
        add_changes(&mut self.changes, replica.changes);
        for mut more in replica.commands {
            if !more.shown.enabled {
                // An older release reports the state of a circuit that no call goes through.
                more.states = [(State::Closed.as_str().to_owned(), 1)].into();
                (more.disabled, more.tripped_keys, more.opening) = (1, 0, None);
            }
            bound_figures(&mut more);
            let row = ReplicaRow::of(&replica_name, &more);
            let (group, name, shown) = (more.group, more.name, more.shown);
            let sum = self.commands.entry((group.clone(), name.clone()));
            let sum =
                sum.or_insert_with(|| CommandSnapshot { group, name, shown, ..Default::default() });
            row.add_to(&mut sum.rows);
            add_keys(&mut sum.open_keys, more.open_keys);
            if let Some(state) = more.states.into_keys().next() {
                add(sum.states.entry(state).or_default(), 1);
            }
            add_counts(&mut sum.totals, more.totals);
            add_counts(&mut sum.window, more.window);
            add_counts(&mut sum.expiring, more.expiring);
            add_distinct(&mut sum.callers, more.callers, MOST_CALLERS);
            add_distinct(&mut sum.overrides, more.overrides, Setting::ALL.len());
            add_errors(&mut sum.errors, more.errors);
            if let Some(watch) = more.watch {
                sum.watch.get_or_insert_default().add(*watch);
            }
            sum.opening =
                sum.opening.take().into_iter().chain(more.opening).min_by_key(|each| each.at);
            sum.incident =
                sum.incident.into_iter().chain(more.incident).reduce(IncidentSnapshot::and);
            sum.hang = sum.hang.into_iter().chain(more.hang).reduce(IncidentSnapshot::and);
            add_histogram(&mut sum.latency, &more.latency);
            add_fields!(sum, more: in_flight, queued, max_concurrent, keys, tripped_keys, idle_keys, injecting, disabled);
            sum.rate += more.rate;
        }
        for more in replica.pools {
            let sum = self.pools.entry(more.name.clone());
            let sum = sum.or_insert_with(|| PoolSnapshot { name: more.name, ..Default::default() });
            add_fields!(sum, more: max_concurrent, max_queued, running, queued, threads, most_threads);
            add_fields!(sum, more: admitted, rejected, window_admitted, window_rejected);
            add_fields!(sum, more: window_most_running, expiring_admitted);
            sum.replicas += 1;
        }
        for more in replica.collapsers {
            let (group, name, delay_ms, max_batch) =
                (more.group, more.name, more.delay_ms, more.max_batch);
            let sum = self.collapsers.entry((group.clone(), name.clone()));
            let sum = sum.or_insert_with(|| CollapserSnapshot {
                group,
                name,
                delay_ms,
                max_batch,
                ..Default::default()
            });
            add_fields!(sum, more: window_calls, window_duplicates, window_batches, window_failed_batches);
            add_histogram(&mut sum.sizes, &more.sizes);
            sum.replicas += 1;
        }
    }

    pub(crate) fn finish(mut self) -> Snapshot {
        self.commands.values_mut().for_each(|command| ReplicaRow::keep_worst(&mut command.rows));
        Snapshot {
            commands: self.commands.into_values().collect(),
            pools: self.pools.into_values().collect(),
            collapsers: self.collapsers.into_values().collect(),
            changes: self.changes,
            changes_uncounted_until: self.changes_uncounted_until,
        }
    }
}
