//! Takes a snapshot of this process.

use std::collections::HashMap;

use super::{
    ChangeSnapshot, CollapserSnapshot, CommandSnapshot, ErrorSnapshot, IncidentSnapshot,
    KeySnapshot, OpeningSnapshot, PoolSnapshot, ShownSettings, Snapshot, Trouble, WatchSnapshot,
};
use crate::base::clock;
use crate::base::future::in_slices;
use crate::base::text::epoch_millis;
use crate::base::time::SECOND;
use crate::control::FORCE_OF_KEY;
use crate::control::timeline::Entry;
use crate::handle::{Collapser, Command, Pool};
use crate::metrics::Counts;
use crate::registry::Registry;
use crate::settings::{DEFAULT_THREADS, EffectiveSettings, Features, Setting, Value};
use crate::state::{ActiveConfig, PoolCounter};

const NAMES_IN_A_CHANGE: usize = 5;
/// Every replica writes its record each second.
const KEYS_PUBLISHED: usize = 20;

impl Snapshot {
    pub(crate) async fn capture(registry: &Registry) -> Self {
        let all = registry.commands();
        let by_id: HashMap<_, _> = all.iter().map(|each| (each.state.id, each)).collect();
        let mut commands = Vec::with_capacity(all.len());
        in_slices(&all, |command| commands.push(CommandSnapshot::of(command, &by_id))).await;
        let changes = registry.store().lock().timeline.entries().map(ChangeSnapshot::of).collect();
        Self {
            commands,
            pools: registry.pools().iter().map(PoolSnapshot::of).collect(),
            collapsers: registry.collapsers().iter().map(CollapserSnapshot::of).collect(),
            changes,
            changes_uncounted_until: 0,
        }
    }
}

impl ChangeSnapshot {
    pub(crate) fn of(entry: &Entry) -> Self {
        let what = entry.what.clone();
        Self {
            at: epoch_millis(entry.at),
            replicas: 1,
            kind: what.kind.noun().to_owned(),
            names: entry.names.iter().take(NAMES_IN_A_CHANGE).map(ToString::to_string).collect(),
            count: entry.count as u64,
            setting: what.setting.name().to_owned(),
            from: what.from,
            to: what.to,
            source: what.source,
            hidden_by: what.hidden_by,
        }
    }
}

fn opening(config: &ActiveConfig) -> Option<OpeningSnapshot> {
    let opening = config.reports.history.lock().opening()?;
    Some(OpeningSnapshot {
        at: epoch_millis(opening.at),
        key: opening.key.clone(),
        reason: opening.reason.clone(),
        error: opening.error.clone(),
    })
}

fn errors(config: &ActiveConfig) -> Vec<ErrorSnapshot> {
    let errors = config.reports.errors.all(config.failed_attempts(), clock::now()).into_iter();
    errors
        .map(|error| ErrorSnapshot {
            at: epoch_millis(error.at),
            text: error.text,
            count: error.count,
        })
        .collect()
}

impl CommandSnapshot {
    fn of(command: &Command, by_id: &HashMap<u32, &Command>) -> Self {
        let (metrics, config) = (command.metrics(), command.state.config_if_called());
        let (config, now) = (config.as_deref(), clock::now());
        let callers = command.state.callers.ids().filter_map(|id| by_id.get(&id));
        let overrides = command.store.lock().layers.overrides(command.state.target());
        let forced_keys = command.state.forced_keys().into_keys().take(KEYS_PUBLISHED);
        let (keys, tripped_keys) = command.state.key_counts();
        let seconds = config.map_or(1.0, |config| config.meter.covered(now) as f64 / SECOND as f64);
        let figures = Self {
            group: command.group().to_owned(),
            name: command.name().to_owned(),
            states: [(command.state().as_str().to_owned(), 1)].into(),
            rate: metrics.window.attempts() as f64 / seconds,
            totals: metrics.totals,
            window: metrics.window,
            in_flight: metrics.in_flight,
            queued: metrics.queued,
            max_concurrent: metrics.max_concurrent.unwrap_or(0).into(),
            keys,
            tripped_keys,
            idle_keys: if config.is_some_and(|it| it.keys.keeps_calls_back(&it.values, now)) {
                0
            } else {
                tripped_keys
            },
            open_keys: config
                .filter(|_| tripped_keys > 0)
                .into_iter()
                .flat_map(|config| config.keys.tripped(KEYS_PUBLISHED))
                .map(|key| KeySnapshot {
                    key: key.label(),
                    state: key.circuit.state().as_str().to_owned(),
                    replicas: 1,
                })
                .collect(),
            rows: Vec::new(),
            injecting: command.state.is_injecting_faults().into(),
            disabled: (!command.state.given_settings().is_enabled()).into(),
            latency: metrics.latency.histogram,
            shown: ShownSettings::of(command),
            watch: metrics.watch.map(WatchSnapshot::of).map(Box::new),
            expiring: config.map_or_else(Counts::default, |config| {
                Counts::from_array(config.meter.expiring(now))
            }),
            callers: callers.map(|caller| (caller.group().into(), caller.name().into())).collect(),
            // A key may have left the table while it was open.
            opening: config
                .filter(|_| tripped_keys > 0 || command.state().refuses())
                .and_then(opening),
            incident: None,
            hang: config.and_then(|it| {
                Some(IncidentSnapshot::of_hang(it.shadow.as_ref()?.latest_hang(it, now)?, now))
            }),
            errors: config.map(errors).unwrap_or_default(),
            overrides: overrides
                .into_iter()
                .map(|setting| setting.name().to_owned())
                .chain(forced_keys.map(|key| format!("{FORCE_OF_KEY}{key}")))
                .collect(),
        };
        let is_troubled = Trouble::of(&figures).is_some();
        let incident = config.and_then(|config| IncidentSnapshot::of(config, is_troubled, now));
        Self {
            incident: incident.into_iter().chain(figures.hang).reduce(IncidentSnapshot::and),
            ..figures
        }
    }
}

impl ShownSettings {
    pub(crate) fn of(command: &Command) -> Self {
        let (target, given) = (command.state.target(), command.state.given_settings());
        let optional = |setting| match target.value(&given, setting) {
            Value::List(each) => each.first().map(|first| *first as u32),
            value => value.as_number().map(|number| number as u32),
        };
        let whole = |setting| optional(setting).unwrap_or(0);
        let flag =
            |setting| target.has(setting) && target.value(&given, setting) == Value::Bool(true);
        Self {
            has_circuit: target.features.has(Features::CIRCUIT),
            has_fallback: target.features.has(Features::FALLBACK),
            on_thread: target.features.has(Features::THREAD),
            cache: flag(Setting::Cache),
            enabled: flag(Setting::Enabled),
            pool: target.value(&given, Setting::Pool).to_string(),
            timeout_ms: optional(Setting::TimeoutMs),
            max_concurrent: optional(Setting::MaxConcurrent),
            auto_limit: matches!(target.value(&given, Setting::MaxConcurrent), Value::Text(_)),
            fallback_max_concurrent: optional(Setting::FallbackMaxConcurrent),
            min_calls: whole(Setting::MinCalls),
            failure_percent: whole(Setting::FailurePercent),
            open_ms: whole(Setting::OpenMs),
            window_ms: whole(Setting::WindowMs),
        }
    }
}

impl PoolSnapshot {
    pub(crate) fn of(pool: &Pool) -> Self {
        let (metrics, settings) = (pool.metrics(), pool.settings());
        let now = clock::now();
        Self {
            name: pool.name().to_owned(),
            replicas: 1,
            max_concurrent: metrics
                .max_concurrent
                .unwrap_or(if pool.state.is_auto() { 0 } else { DEFAULT_THREADS })
                .into(),
            max_queued: settings.whole(Setting::MaxQueued).unwrap_or(0).into(),
            running: metrics.running,
            queued: metrics.queued,
            threads: metrics.threads,
            most_threads: metrics.most_threads,
            admitted: metrics.admitted,
            rejected: metrics.rejected,
            window_admitted: metrics.window_admitted,
            window_rejected: metrics.window_rejected,
            window_most_running: pool.state.most_running.get(now).max(metrics.running),
            expiring_admitted: pool.state.meter(now).expiring(now)[PoolCounter::Admitted as usize],
        }
    }
}

impl CollapserSnapshot {
    pub(crate) fn of(collapser: &Collapser) -> Self {
        let (window, settings, now) =
            (collapser.metrics().window, collapser.settings(), clock::now());
        Self {
            group: collapser.group().to_owned(),
            name: collapser.name().to_owned(),
            replicas: 1,
            window_calls: window.calls,
            window_duplicates: window.duplicates,
            window_batches: window.batches,
            window_failed_batches: window.failed_batches,
            sizes: collapser.state.sizes(now).recent_durations(now),
            delay_ms: settings.whole(Setting::DelayMs).unwrap_or(0),
            max_batch: settings.whole(Setting::MaxBatch).unwrap_or(0),
        }
    }
}

impl EffectiveSettings {
    pub(crate) fn whole(&self, setting: Setting) -> Option<u32> {
        self.get(setting.name())?.value.as_number().map(|number| number as u32)
    }
}
