//! Takes a snapshot of this process.

use super::{CollapserSnapshot, CommandSnapshot, PoolSnapshot, Snapshot, Traits};
use crate::base::clock;
use crate::base::time::SECOND;
use crate::handle::{Collapser, Command, Pool};
use crate::registry::Registry;
use crate::settings::{DEFAULT_THREADS, EffectiveSettings, Features, Setting, Value};

impl Snapshot {
    /// Runs off the runtime's threads, as it takes a while with thousands of commands.
    pub(crate) async fn capture(registry: &Registry) -> Self {
        let registry = registry.clone();
        let capture = move || Self {
            commands: registry.commands().iter().map(CommandSnapshot::of).collect(),
            pools: registry.pools().iter().map(PoolSnapshot::of).collect(),
            collapsers: registry.collapsers().iter().map(CollapserSnapshot::of).collect(),
        };
        tokio::task::spawn_blocking(capture).await.unwrap_or_default()
    }
}

impl CommandSnapshot {
    pub(crate) fn of(command: &Command) -> Self {
        let (metrics, in_force) = (command.metrics(), command.state.in_force_if_called());
        let (keys, tripped_keys) = command.state.key_counts();
        let seconds = in_force
            .map_or(1.0, |in_force| in_force.meter.covered(clock::now()) as f64 / SECOND as f64);
        Self {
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
            injecting: command.state.is_injecting_faults().into(),
            latency: metrics.latency.histogram,
            traits: Traits::of(command),
        }
    }
}

impl Traits {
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
