//! Hystrix's properties, also as Spring writes them in YAML.

use super::imported::{
    self, CHECKED_ON_FAILURE, FIXED_WINDOW, Found, IN_LATENCY_WINDOW, Keys, STREAM, global,
};
use super::meaning::Meaning::{self, NotApplied, Same};
use super::spelling::fold;
use crate::settings::{Kind, Section, Setting};

const NO_INTERRUPT: Meaning =
    NotApplied("a thread cannot be interrupted; an async body is dropped");

const COMMAND: Keys = &[
    ("execution.isolation.strategy", Meaning::Strategy),
    ("execution.isolation.thread.timeoutInMilliseconds", Same(Setting::TimeoutMs)),
    ("execution.timeout.enabled", Meaning::TimeoutEnabled),
    ("execution.isolation.thread.interruptOnTimeout", NO_INTERRUPT),
    ("execution.isolation.thread.interruptOnFutureCancel", NO_INTERRUPT),
    ("execution.isolation.thread.interruptOnCancel", NO_INTERRUPT),
    ("execution.isolation.semaphore.maxConcurrentRequests", Meaning::SemaphoreLimit),
    ("fallback.isolation.semaphore.maxConcurrentRequests", Same(Setting::FallbackMaxConcurrent)),
    (
        "fallback.enabled",
        NotApplied("a command's error type may rely on its fallback, which therefore always runs"),
    ),
    ("circuitBreaker.enabled", Meaning::BreakerEnabled),
    ("circuitBreaker.requestVolumeThreshold", Same(Setting::MinCalls)),
    ("circuitBreaker.errorThresholdPercentage", Same(Setting::FailurePercent)),
    ("circuitBreaker.sleepWindowInMilliseconds", Same(Setting::OpenMs)),
    ("circuitBreaker.forceOpen", Meaning::ForceOpen),
    ("circuitBreaker.forceClosed", Meaning::ForceClosed),
    ("requestCache.enabled", Same(Setting::Cache)),
    ("requestLog.enabled", NotApplied("every call in a request scope is logged, and no other")),
    ("metrics.rollingStats.timeInMilliseconds", Same(Setting::WindowMs)),
    ("metrics.rollingStats.numBuckets", Same(Setting::WindowBuckets)),
    ("metrics.rollingPercentile.enabled", IN_LATENCY_WINDOW),
    ("metrics.rollingPercentile.timeInMilliseconds", IN_LATENCY_WINDOW),
    ("metrics.rollingPercentile.numBuckets", IN_LATENCY_WINDOW),
    ("metrics.rollingPercentile.bucketSize", IN_LATENCY_WINDOW),
    ("metrics.healthSnapshot.intervalInMilliseconds", CHECKED_ON_FAILURE),
    ("threadPoolKeyOverride", Same(Setting::Pool)),
];

const POOL: Keys = &[
    ("coreSize", Meaning::CoreSize),
    ("maximumSize", Meaning::MaximumSize),
    ("allowMaximumSizeToDivergeFromCoreSize", Meaning::MayDiverge),
    ("keepAliveTimeMinutes", Meaning::KeepAliveMinutes),
    ("maxQueueSize", Meaning::QueueSize),
    ("queueSizeRejectionThreshold", Meaning::QueueThreshold),
    ("metrics.rollingStats.timeInMilliseconds", FIXED_WINDOW),
    ("metrics.rollingStats.numBuckets", FIXED_WINDOW),
];

const COLLAPSER: Keys = &[
    ("maxRequestsInBatch", Same(Setting::MaxBatch)),
    ("timerDelayInMilliseconds", Same(Setting::DelayMs)),
    ("requestCache.enabled", NotApplied("a batch always sends a duplicate key once")),
    ("metrics.rollingStats.timeInMilliseconds", FIXED_WINDOW),
    ("metrics.rollingStats.numBuckets", FIXED_WINDOW),
    ("metrics.rollingPercentile.enabled", FIXED_WINDOW),
    ("metrics.rollingPercentile.timeInMilliseconds", FIXED_WINDOW),
    ("metrics.rollingPercentile.numBuckets", FIXED_WINDOW),
    ("metrics.rollingPercentile.bucketSize", FIXED_WINDOW),
];

/// The most dots in a property's own name.
const LONGEST_PROPERTY: usize = 4;

/// `None` if the key is not Hystrix's.
pub(super) fn read(key: &str) -> Result<Option<Found>, String> {
    let mut parts = key.splitn(3, '.');
    if !parts.next().is_some_and(|root| root.eq_ignore_ascii_case("hystrix")) {
        return Ok(None);
    }
    let (second, rest) = (parts.next().unwrap_or_default(), parts.next().unwrap_or_default());
    let (kind, keys) = match fold(second).as_str() {
        "command" => (Kind::Command, COMMAND),
        "threadpool" => (Kind::Pool, POOL),
        "collapser" => (Kind::Collapser, COLLAPSER),
        "stream" | "config" => return Ok(Some(global(STREAM))),
        "sharesecuritycontext" | "metrics" | "dashboard" | "wrappers" => {
            return Ok(Some(global(NotApplied(
                "it is a key of Spring Cloud's, which has no counterpart here",
            ))));
        }
        _ => {
            return imported::unknown(second, ["command", "threadpool", "collapser"])
                .map(|meaning| Some(global(meaning)));
        }
    };

    // A name may hold dots too, so the property is found from the end.
    let splits = || {
        rest.rmatch_indices('.')
            .take(LONGEST_PROPERTY)
            .map(|(at, _)| (&rest[..at], &rest[at + 1..]))
    };
    let Some((name, meaning)) =
        splits().find_map(|(name, property)| Some((name, imported::look_up(keys, property)?)))
    else {
        if imported::look_up(keys, rest).is_some() {
            return Err(format!("a name is missing; write `hystrix.{second}.default.{rest}`"));
        }
        let property = rest.split_once('.').map_or("", |(_, property)| property);
        return imported::look_up_or_suggest(keys, property).map(|meaning| Some(global(meaning)));
    };
    // A block that is indented too far makes the keys above it a part of the name.
    let is_block = |word: &str| {
        keys.iter()
            .any(|(key, _)| key.split('.').rev().skip(1).any(|block| fold(block) == fold(word)))
    };
    if let Some((own, blocks)) = name
        .split_once('.')
        .filter(|(own, blocks)| *own == "default" || blocks.split('.').all(is_block))
    {
        let property = &rest[name.len() + 1..];
        return Err(format!(
            "it stands under `{blocks}`, and belongs at `hystrix.{second}.{own}.{property}`"
        ));
    }
    Ok(Some(match name.trim_start_matches('[').trim_end_matches(']') {
        "default" if meaning == Same(Setting::Pool) => {
            global(NotApplied("Hystrix reads it only for a named command"))
        }
        "default" => (Section::Default(kind), meaning),
        name => (Section::loose(kind, name), meaning),
    }))
}
