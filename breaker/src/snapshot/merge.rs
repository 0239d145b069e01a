//! Adds up the snapshots of several replicas.

use std::collections::BTreeMap;

use super::{CollapserSnapshot, CommandSnapshot, PoolSnapshot, Snapshot};
use crate::metrics::{Counts, Histogram};

/// A sum stops here, so that no number from Redis can make later arithmetic overflow.
const MOST: u64 = 1 << 50;

fn add(sum: &mut u64, more: u64) {
    *sum = sum.saturating_add(more).min(MOST);
}

macro_rules! add_fields {
    ($sum:ident, $more:ident: $($field:ident),*) => {{ $(add(&mut $sum.$field, $more.$field);)* }};
}

fn add_counts(sum: &mut Counts, more: Counts) {
    let mut counts = sum.to_array();
    counts.iter_mut().zip(more.to_array()).for_each(|(sum, more)| add(sum, more));
    *sum = Counts::from_array(counts);
}

fn add_histogram(sum: &mut Histogram, more: &Histogram) {
    more.0.iter().for_each(|(bin, count)| add(sum.0.entry(*bin).or_default(), *count));
}

/// A sum in the making. Its memory does not grow with the number of replicas.
#[derive(Default)]
pub(crate) struct Sum {
    commands: BTreeMap<(String, String), CommandSnapshot>,
    pools: BTreeMap<String, PoolSnapshot>,
    collapsers: BTreeMap<(String, String), CollapserSnapshot>,
}

impl Sum {
    pub(crate) fn add(&mut self, replica: Snapshot) {
        for more in replica.commands {
            let (group, name, traits) = (more.group, more.name, more.traits);
            let sum = self.commands.entry((group.clone(), name.clone()));
            let sum = sum.or_insert_with(|| CommandSnapshot {
                group,
                name,
                traits,
                ..Default::default()
            });
            // One replica is in one state, whatever its record claims.
            if let Some(state) = more.states.into_keys().next() {
                add(sum.states.entry(state).or_default(), 1);
            }
            add_counts(&mut sum.totals, more.totals);
            add_counts(&mut sum.window, more.window);
            add_histogram(&mut sum.latency, &more.latency);
            add_fields!(sum, more: in_flight, queued, max_concurrent, keys, tripped_keys, injecting);
            sum.rate += more.rate.clamp(0.0, MOST as f64);
        }
        for more in replica.pools {
            let sum = self.pools.entry(more.name.clone());
            let sum = sum.or_insert_with(|| PoolSnapshot { name: more.name, ..Default::default() });
            add_fields!(sum, more: max_concurrent, max_queued, running, queued, threads, most_threads);
            add_fields!(sum, more: admitted, rejected, window_admitted, window_rejected);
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

    pub(crate) fn finish(self) -> Snapshot {
        Snapshot {
            commands: self.commands.into_values().collect(),
            pools: self.pools.into_values().collect(),
            collapsers: self.collapsers.into_values().collect(),
        }
    }
}
