//! The objects of the Hystrix stream.
//!
//! Their dashboard divides some figures by `reportingHosts`, expecting Turbine's sums. So a fleet's
//! true share or merged percentile is sent multiplied by it.

use std::time::SystemTime;

use serde_json::{Value, json};

use super::names;
use crate::base::text::epoch_millis;
use crate::base::time::{MILLISECOND, Nanos};
use crate::base::window::TEN_SECONDS;
use crate::circuit::State;
use crate::metrics::{Counts, Histogram};
use crate::snapshot::{CollapserSnapshot, CommandSnapshot, PoolSnapshot, Snapshot};

const THREAD: &str = "THREAD";
const PERCENTILES: [f64; 9] = [0.0, 25.0, 50.0, 75.0, 90.0, 95.0, 99.0, 99.5, 100.0];

pub(super) fn events(snapshot: &Snapshot) -> impl Iterator<Item = Value> {
    let command_names =
        names::unique(snapshot.commands.iter().map(|each| (&*each.group, &*each.name)));
    let collapser_names =
        names::unique(snapshot.collapsers.iter().map(|each| (&*each.group, &*each.name)));
    let commands = snapshot
        .commands
        .iter()
        .zip(command_names)
        .map(|(each, name)| ("HystrixCommand", name, each.replicas(), command(each)));
    let pools = snapshot
        .pools
        .iter()
        .map(|each| ("HystrixThreadPool", each.name.clone(), each.replicas, pool(each)));
    let collapsers = snapshot
        .collapsers
        .iter()
        .zip(collapser_names)
        .map(|(each, name)| ("HystrixCollapser", name, each.replicas, collapser(each)));
    let now = epoch_millis(SystemTime::now());
    commands.chain(pools).chain(collapsers).map(move |(kind, name, hosts, fields)| {
        joined([
            json!({ "type": kind, "name": name, "currentTime": now, "reportingHosts": hosts }),
            fields,
        ])
    })
}

fn joined<const N: usize>(objects: [Value; N]) -> Value {
    let fields = objects.into_iter().filter_map(|object| match object {
        Value::Object(fields) => Some(fields),
        _ => None,
    });
    fields.flatten().collect()
}

fn whole_millis(duration: Nanos) -> u64 {
    (duration + MILLISECOND / 2) / MILLISECOND
}

fn percentiles(histogram: &Histogram, percents: &[f64], hosts: u64) -> Value {
    percents
        .iter()
        .map(|percent| (percent.to_string(), whole_millis(histogram.percentile(*percent)) * hosts))
        .collect()
}

fn command(command: &CommandSnapshot) -> Value {
    // The dashboard divides by the whole length of the window.
    let (recent, expiring) = (command.window.to_array(), command.expiring.to_array());
    let window = Counts::from_array(std::array::from_fn(|at| recent[at] + expiring[at]));
    let hosts = command.replicas();
    // It shows only the rejections that fit the strategy.
    let (by_pool, by_semaphore) =
        if strategy(command) == THREAD { (window.rejected, 0) } else { (0, window.rejected) };
    let errors = window.failures + window.timeouts + window.rejected;
    let requests = window.successes + errors;
    let fallbacks = window.fallback_successes + window.fallback_failures + window.fallback_rejected;
    let no_fallback = match command.shown.has_fallback {
        true => 0,
        false => (errors + window.short_circuited).saturating_sub(window.retries + fallbacks),
    };
    let open = match command.replicas_open() {
        open if open == 0 || open == hosts => json!(open > 0),
        // Turbine's tally, which the dashboard shows as so many open and so many closed.
        open => json!(format!("true:{open}, false:{}", hosts - open)),
    };
    let (mean, latency) = (
        whole_millis(command.latency.mean()) * hosts,
        percentiles(&command.latency, &PERCENTILES, hosts),
    );
    let health = json!({
        "group": command.group,
        "threadPool": command.shown.pool,
        "isCircuitBreakerOpen": open,
        "errorPercentage": errors * 100 / requests.max(1) * hosts,
        "errorCount": errors,
        "requestCount": requests,
        "currentConcurrentExecutionCount": command.in_flight,
        "rollingMaxConcurrentExecutionCount": command.in_flight,
        "latencyExecute_mean": mean,
        "latencyExecute": latency,
        "latencyTotal_mean": mean,
        "latencyTotal": latency,
    });
    let counts = json!({
        "rollingCountSuccess": window.successes,
        "rollingCountFailure": window.failures,
        "rollingCountTimeout": window.timeouts,
        "rollingCountShortCircuited": window.short_circuited,
        "rollingCountThreadPoolRejected": by_pool,
        "rollingCountSemaphoreRejected": by_semaphore,
        "rollingCountBadRequests": window.ignored,
        "rollingCountResponsesFromCache": window.cache_hits,
        "rollingCountFallbackSuccess": window.fallback_successes,
        "rollingCountFallbackFailure": window.fallback_failures,
        "rollingCountFallbackRejection": window.fallback_rejected,
        "rollingCountFallbackMissing": no_fallback,
        "rollingCountExceptionsThrown": window.ignored + window.fallback_failures + window.fallback_rejected + no_fallback,
        // A batch is counted by its collapser, and a command gives one value.
        "rollingCountCollapsedRequests": 0,
        "rollingCountEmit": 0,
        "rollingCountFallbackEmit": 0,
    });
    joined([health, counts, properties(command)])
}

/// Spring Cloud's dashboard shows timeouts only for `THREAD`, as only that could end a call in Hystrix.
fn strategy(command: &CommandSnapshot) -> &'static str {
    let times_out = command.shown.timeout_ms.is_some() || command.totals.timeouts > 0;
    if command.shown.on_thread || times_out { THREAD } else { "SEMAPHORE" }
}

fn properties(command: &CommandSnapshot) -> Value {
    let shown = &command.shown;
    let timeout = shown.timeout_ms.unwrap_or(0);
    json!({
        "propertyValue_circuitBreakerRequestVolumeThreshold": shown.min_calls,
        "propertyValue_circuitBreakerSleepWindowInMilliseconds": shown.open_ms,
        "propertyValue_circuitBreakerErrorThresholdPercentage": shown.failure_percent,
        "propertyValue_circuitBreakerForceOpen": command.replicas_in(State::ForcedOpen) == command.replicas(),
        "propertyValue_circuitBreakerForceClosed": command.replicas_in(State::ForcedClosed) == command.replicas(),
        "propertyValue_circuitBreakerEnabled": shown.has_circuit && shown.enabled && command.watch.is_none(),
        "propertyValue_executionIsolationStrategy": strategy(command),
        "propertyValue_executionIsolationThreadTimeoutInMilliseconds": timeout,
        "propertyValue_executionTimeoutInMilliseconds": timeout,
        "propertyValue_executionIsolationThreadInterruptOnTimeout": false,
        "propertyValue_executionIsolationThreadPoolKeyOverride": (shown.pool != command.group).then_some(&shown.pool),
        // Turbine sums these in 32 bits, which Java's number for no limit would overflow.
        "propertyValue_executionIsolationSemaphoreMaxConcurrentRequests": shown.max_concurrent.unwrap_or(0),
        "propertyValue_fallbackIsolationSemaphoreMaxConcurrentRequests": shown.fallback_max_concurrent.unwrap_or(0),
        "propertyValue_metricsRollingStatisticalWindowInMilliseconds": shown.window_ms,
        "propertyValue_requestCacheEnabled": shown.cache,
        "propertyValue_requestLogEnabled": true,
    })
}

fn pool(pool: &PoolSnapshot) -> Value {
    json!({
        "currentActiveCount": pool.running,
        "currentCompletedTaskCount": pool.admitted.saturating_sub(pool.running),
        "currentCorePoolSize": pool.max_concurrent,
        "currentLargestPoolSize": pool.most_threads,
        "currentMaximumPoolSize": pool.max_concurrent,
        "currentPoolSize": pool.threads,
        "currentQueueSize": pool.queued,
        "currentTaskCount": pool.admitted,
        "rollingCountThreadsExecuted": pool.window_admitted + pool.expiring_admitted,
        "rollingMaxActiveThreads": pool.window_most_running.max(pool.running),
        "rollingCountCommandRejections": pool.window_rejected,
        "propertyValue_queueSizeRejectionThreshold": pool.max_queued,
        "propertyValue_metricsRollingStatisticalWindowInMilliseconds": TEN_SECONDS.length / MILLISECOND * pool.replicas,
    })
}

fn collapser(collapser: &CollapserSnapshot) -> Value {
    json!({
        "rollingCountRequestsBatched": collapser.window_calls,
        "rollingCountBatches": collapser.window_batches,
        "rollingCountResponsesFromCache": collapser.window_duplicates,
        "batchSize_mean": whole_millis(collapser.sizes.mean()) * collapser.replicas,
        "batchSize": percentiles(&collapser.sizes, &PERCENTILES[1..], collapser.replicas),
        "propertyValue_requestCacheEnabled": true,
        "propertyValue_maxRequestsInBatch": collapser.max_batch,
        "propertyValue_timerDelayInMilliseconds": collapser.delay_ms,
    })
}
