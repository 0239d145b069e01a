//! resilience4j's keys, and how Spring reads their values.

use crate::base::text::clipped;
use crate::config::syntax::Raw;
use crate::settings::{Value, parse_flag};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Module {
    Circuit,
    Retry,
    ThreadPool,
    Bulkhead,
    RateLimiter,
    TimeLimiter,
}

pub(super) const MODULES: [(&str, Module); 6] = [
    ("circuitbreaker", Module::Circuit),
    ("retry", Module::Retry),
    ("thread-pool-bulkhead", Module::ThreadPool),
    ("bulkhead", Module::Bulkhead),
    ("ratelimiter", Module::RateLimiter),
    ("timelimiter", Module::TimeLimiter),
];

#[derive(Clone, Copy)]
pub(super) enum Key {
    Number,
    Duration,
    Flag,
    Choice(&'static [&'static str]),
    Name,
    /// An earlier name of another key.
    Formerly(&'static str),
    NotApplied(&'static str),
}

use Key::{Choice, Duration, Flag, Formerly, Name, NotApplied, Number};

const OF_ALL: &[(&str, Key)] = &[
    ("baseConfig", Name),
    ("eventConsumerBufferSize", NotApplied("events go to listeners, and are not buffered")),
    ("subscribeForEvents", NotApplied("events go to listeners, and are not buffered")),
    ("writableStackTraceEnabled", NotApplied("a refusal has no stack trace")),
    ("registerHealthIndicator", NotApplied("the admin route `/health` lists every open circuit")),
    ("allowHealthIndicatorToFail", NotApplied("the admin route `/health` always answers 200")),
    ("ignoreClassBindingExceptions", NotApplied("no Java classes are bound")),
];

const BACKOFF: &[(&str, Key)] = &[
    ("enableExponentialBackoff", Flag),
    ("exponentialBackoffMultiplier", Number),
    ("enableRandomizedWait", Flag),
    ("randomizedWaitFactor", Number),
];

const STATES: &[&str] = &["CLOSED", "OPEN", "HALF_OPEN", "DISABLED", "FORCED_OPEN", "METRICS_ONLY"];
const FAILURES: Key =
    NotApplied("it names Java classes; use `succeed_on` for the other errors, or `classify`");
const IGNORED: Key = NotApplied("it names Java classes; use `ignore`");
const PROBES_END: Key =
    NotApplied("a probe that does not end within `open_ms` or its timeout makes way for another");

const CIRCUIT: &[(&str, Key)] = &[
    ("failureRateThreshold", Number),
    ("slowCallRateThreshold", Number),
    ("slowCallDurationThreshold", Duration),
    ("slidingWindowType", Choice(&["COUNT_BASED", "TIME_BASED"])),
    ("slidingWindowSize", Number),
    ("minimumNumberOfCalls", Number),
    ("waitDurationInOpenState", Duration),
    ("exponentialMaxWaitDurationInOpenState", Duration),
    ("permittedNumberOfCallsInHalfOpenState", Number),
    ("initialState", Choice(STATES)),
    ("ringBufferSizeInClosedState", Number),
    ("ringBufferSizeInHalfOpenState", Formerly("permittedNumberOfCallsInHalfOpenState")),
    ("maxWaitDurationInHalfOpenState", PROBES_END),
    ("transitionToStateAfterWaitDuration", PROBES_END),
    (
        "automaticTransitionFromOpenToHalfOpenEnabled",
        NotApplied("the first call after the wait probes, which comes to the same"),
    ),
    ("slidingWindowSynchronizationStrategy", NotApplied("there is one kind of window")),
    ("recordExceptions", FAILURES),
    ("recordFailurePredicate", FAILURES),
    ("recordResultPredicate", NotApplied("it names a Java class; use `fail_on`")),
    ("ignoreExceptions", IGNORED),
    ("ignoreExceptionPredicate", IGNORED),
];

const RETRIED: Key = NotApplied("it names Java classes; use `retry(on = ...)`");

const RETRY: &[(&str, Key)] = &[
    ("maxAttempts", Number),
    ("maxRetryAttempts", Formerly("maxAttempts")),
    ("waitDuration", Duration),
    ("exponentialMaxWaitDuration", Duration),
    (
        "failAfterMaxAttempts",
        NotApplied("a last result that is bad goes to the fallback, or else to the caller"),
    ),
    ("retryExceptions", RETRIED),
    ("retryExceptionPredicate", RETRIED),
    ("ignoreExceptions", NotApplied("it names Java classes; use `retry(except = ...)`")),
    ("resultPredicate", NotApplied("it names a Java class; use `fail_on`")),
    ("intervalBiFunction", NotApplied("it names a Java class; use `retry(delay_from = ...)`")),
    (
        "consumeResultBeforeRetryAttempt",
        NotApplied(
            "it names a Java class; a result is dropped before a retry, and `classify` sees it",
        ),
    ),
];

const THREAD_POOL: &[(&str, Key)] = &[
    ("maxThreadPoolSize", Number),
    ("queueCapacity", Number),
    ("coreThreadPoolSize", NotApplied("a command has one limit, which is `maxThreadPoolSize`")),
    ("keepAliveDuration", NotApplied("threads belong to a pool here, which has `idle_ms`")),
    (
        "contextPropagators",
        NotApplied(
            "it names Java classes; `isolation = \"thread\"` carries tracing's span by itself",
        ),
    ),
];

impl Module {
    pub(super) fn keys(self) -> impl Iterator<Item = (&'static str, Key)> + Clone {
        let (own, more): (&[_], &[_]) = match self {
            Self::Circuit => (CIRCUIT, BACKOFF),
            Self::Retry => (RETRY, BACKOFF),
            Self::ThreadPool => (THREAD_POOL, &[]),
            Self::Bulkhead => {
                (&[("maxConcurrentCalls", Number), ("maxWaitDuration", Duration)], &[])
            }
            Self::RateLimiter => (
                &[
                    ("limitForPeriod", Number),
                    ("limitRefreshPeriod", Duration),
                    ("timeoutDuration", Duration),
                ],
                &[],
            ),
            Self::TimeLimiter => {
                (&[("timeoutDuration", Duration), ("cancelRunningFuture", Flag)], &[])
            }
        };
        own.iter().chain(more).chain(OF_ALL).copied()
    }
}

impl Key {
    /// A duration is in milliseconds.
    pub(super) fn parse(self, raw: &Raw) -> Result<Value, String> {
        let text = if let Raw::Text(text) = raw { text.trim() } else { "" };
        let letters = |word: &str| word.replace(['_', '-'], "").to_uppercase();
        let (value, allowed) = match self {
            Duration => (
                duration(text).map(Value::Number),
                "a whole number with `ms`, `s`, `m`, `h` or `d`, or such as `PT0.5S`".to_owned(),
            ),
            Flag => (parse_flag(text).map(Value::Bool), "true or false".to_owned()),
            Choice(words) => (
                words.iter().find(|word| letters(word) == letters(text)).map(|word| (*word).into()),
                words.join(" or "),
            ),
            Name => (Some(text.into()), String::new()),
            // YAML allows `10_000`.
            _ => (
                text.replace('_', "")
                    .parse()
                    .ok()
                    .filter(|number: &f64| (0.0..1e19).contains(number))
                    .map(Value::Number),
                "a number from 0 on".to_owned(),
            ),
        };
        value.ok_or_else(|| format!("it must be {allowed}, not `{}`", clipped(text.to_owned(), 80)))
    }
}

/// Spring's `DurationStyle`, in which `m` is minutes.
fn duration(text: &str) -> Option<f64> {
    let text = text.trim_start_matches('+').to_lowercase();
    if let Some(iso) = text.strip_prefix('p') {
        let (days, time) = iso.split_once('t').unwrap_or((iso, ""));
        let mut parts =
            days.split_inclusive('d').chain(time.split_inclusive(['h', 'm', 's'])).peekable();
        parts.peek()?;
        return parts.map(|part| with_unit(part, true)).sum();
    }
    with_unit(&text, false)
}

fn with_unit(text: &str, is_iso: bool) -> Option<f64> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let millis = match unit {
        "ns" => 1e-6,
        "us" => 1e-3,
        "ms" => 1.0,
        "" if !is_iso => 1.0,
        "s" => 1e3,
        "m" => 6e4,
        "h" => 3.6e6,
        "d" => 8.64e7,
        _ => return None,
    };
    let is_plain =
        number.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.' && is_iso && unit == "s");
    number.parse::<f64>().ok().filter(|_| is_plain).map(|number| number * millis)
}
