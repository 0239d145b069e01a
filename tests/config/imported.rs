use breaker::config::Source;
use breaker::testing::isolate;
use breaker::{Command, State};
use support::*;

use crate::{Folder, pool_value, value};

pub const SAMPLES: [&str; 7] = [
    "breaker.toml",
    "breaker.yaml",
    "breaker.json",
    "hystrix.properties",
    "application.yml",
    "tenacity.yml",
    "appsettings.json",
];

pub fn sample(name: &str) -> String {
    std::fs::read_to_string(format!("config/samples/{name}")).unwrap()
}

fn ways_to_save(text: &str) -> Vec<Vec<u8>> {
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    vec![
        text.into(),
        marked.clone().into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        text.chars().map(|c| c as u8).collect(),
        text.replace('\n', "\r").into(),
        text.replace('\n', "  \n").replace("\\  \n", "\\\n").into(),
        format!("\n\n{}", text.trim_end()).into(),
    ]
}

#[test]
fn every_format_gives_the_same_settings_however_it_is_saved_or_named() {
    for name in SAMPLES {
        for (way, bytes) in ways_to_save(&sample(name)).into_iter().enumerate() {
            for file in [name, "no-extension"] {
                let _isolation = isolate();
                let report = Folder::new()
                    .load(file, &bytes)
                    .unwrap_or_else(|error| panic!("{name} {way}: {error}"));
                assert_eq!(report.warnings(), [""; 0], "{name} {way}");
                let values = ["timeout_ms", "min_calls", "failure_percent", "open_ms"].map(value);
                assert_eq!(values, ["250", "2", "25", "2000"], "{name} {way}");
                let limited =
                    [value("max_concurrent"), pool_value("max_concurrent")].contains(&"4".into());
                assert_eq!(limited, name != "appsettings.json", "{name} {way}");
            }
        }
    }
}

/// Applies `key=value` words below `prefix`, and returns the report.
fn apply(prefix: &str, words: &str) -> String {
    let lines: Vec<_> = words.split_whitespace().map(|word| format!("{prefix}{word}")).collect();
    Source::new("s").apply(lines.join("\n")).unwrap().to_string()
}

#[test]
fn hystrix_command_keys_that_apply() {
    let _isolation = isolate();
    let built = Command::builder("g", "Client#get(String)").build().unwrap();
    let (timeout, semaphore) = (
        "execution.isolation.thread.timeoutInMilliseconds",
        "execution.isolation.semaphore.maxConcurrentRequests",
    );
    for (words, expected) in [
        (format!("{timeout}=5 execution.timeout.enabled=FALSE"), "timeout_ms = off"),
        (format!("execution.timeout.enabled=true {timeout}=5"), "timeout_ms = 5 "),
        (format!("{semaphore}=3"), "\nmax_concurrent = 3 "),
        (format!("{semaphore}=3 execution.isolation.strategy=SEMAPHORE"), "\nmax_concurrent = 3 "),
        (format!("{semaphore}=3 execution.isolation.strategy=THREAD"), "\nmax_concurrent = off"),
        (
            "fallback.isolation.semaphore.maxConcurrentRequests=6".into(),
            "fallback_max_concurrent = 6 ",
        ),
        ("circuitBreaker.requestVolumeThreshold=0".into(), "min_calls = 1 "),
        ("circuitBreaker.forceOpen=TRUE circuitBreaker.forceClosed=true".into(), "force = open"),
        ("circuitBreaker.forceOpen=false circuitBreaker.forceClosed=true".into(), "force = closed"),
        ("circuitBreaker.enabled=false".into(), "force = closed"),
        ("requestCache.enabled=false".into(), "cache = false"),
        ("metrics.rollingStats.timeInMilliseconds=60000".into(), "window_ms = 60000 "),
        ("metrics.rollingStats.numBuckets=60".into(), "window_buckets = 60 "),
        ("threadPoolKeyOverride=other".into(), "pool = other "),
    ] {
        apply("hystrix.command.Client#get(String).", &words);
        assert_contains!(built.settings(), expected);
    }
    apply(
        "hystrix.command.",
        &format!("default.execution.timeout.enabled=false fetch_user.{timeout}=5"),
    );
    assert_eq!(value("timeout_ms"), "off");
    apply(
        "hystrix.command.",
        "default.circuitBreaker.forceOpen=true fetch_user.circuitBreaker.forceOpen=false",
    );
    assert_eq!((built.state(), command("fetch_user").state()), (State::ForcedOpen, State::Closed));
}

#[test]
fn hystrix_pool_and_collapser_keys_that_apply() {
    #[breaker::collapse(batch = nothing)]
    #[allow(dead_code)]
    async fn user_name(id: u8) -> Result<u8, Fault>;
    async fn nothing(_: Vec<u8>) -> Result<std::collections::HashMap<u8, u8>, Fault> {
        Err(Fault::NotFound)
    }
    let _isolation = isolate();
    for (words, expected) in [
        ("default.coreSize=3", ["3", "0", "60000"]),
        ("users.coreSize=3 users.maximumSize=9", ["3", "0", "60000"]),
        (
            "default.allowMaximumSizeToDivergeFromCoreSize=true users.coreSize=3 users.maximumSize=9",
            ["9", "0", "60000"],
        ),
        ("users.maxQueueSize=100 users.keepAliveTimeMinutes=2", ["off", "5", "120000"]),
        ("default.maxQueueSize=10 users.queueSizeRejectionThreshold=1", ["off", "1", "60000"]),
        ("users.maxQueueSize=-1 users.queueSizeRejectionThreshold=7", ["off", "0", "60000"]),
    ] {
        apply("hystrix.threadpool.", words);
        assert_eq!(
            ["max_concurrent", "max_queued", "idle_ms"].map(pool_value),
            expected,
            "{words}"
        );
    }
    apply(
        "hystrix.collapser.",
        "userName.timerDelayInMilliseconds=3 default.maxRequestsInBatch=2147483647",
    );
    assert_contains!(
        breaker::registry().collapsers()[0].settings(),
        "delay_ms = 3 ",
        "max_batch = 1000000 "
    );
}

#[test]
fn every_other_documented_key_is_reported_with_a_reason() {
    let _isolation = isolate();
    let percentile = "metrics.rollingPercentile.enabled=true metrics.rollingPercentile.timeInMilliseconds=1 metrics.rollingPercentile.numBuckets=1 metrics.rollingPercentile.bucketSize=1";
    let stats = "metrics.rollingStats.timeInMilliseconds=1 metrics.rollingStats.numBuckets=1";
    for (prefix, words) in [
        (
            "hystrix.command.default.",
            "execution.isolation.strategy=THREAD execution.isolation.thread.interruptOnTimeout=true execution.isolation.thread.interruptOnFutureCancel=true fallback.enabled=false requestLog.enabled=true metrics.healthSnapshot.intervalInMilliseconds=5 threadPoolKeyOverride=x",
        ),
        ("hystrix.command.default.", percentile),
        ("hystrix.threadpool.users.", "maximumSize=5 queueSizeRejectionThreshold=5"),
        ("hystrix.threadpool.users.", stats),
        ("hystrix.collapser.default.", &format!("requestCache.enabled=true {stats} {percentile}")),
        (
            "hystrix.",
            "stream.maxConcurrentConnections=5 config.stream.maxConcurrentConnections=5 stream.dashboard.intervalInMilliseconds=5",
        ),
        (
            "tenacity.FETCH_USER.threadpool.",
            "keepAliveTimeMinutes=1 metricsRollingStatisticalWindowInMilliseconds=1 metricsRollingStatisticalWindowBuckets=1",
        ),
        ("breakerbox.", "urls=x initialDelay=0s delay=60s waitForInitialLoad=0s"),
        (
            "Hystrix\\:",
            "ConfigurationServiceImplementation=x MetricsStreamPollIntervalInMilliseconds=5 JsonConfigurationSourceOptions\\:BaseLocation=x",
        ),
        (
            "Hystrix\\:LocalOptions\\:DefaultOptions\\:Metrics",
            "HealthSnapshotIntervalInMilliseconds=1 RollingPercentileEnabled=true RollingPercentileWindowInMilliseconds=1 RollingPercentileWindowBuckets=1 RollingPercentileBucketSize=1",
        ),
    ] {
        let report = apply(&format!("x=y\n{prefix}"), words);
        assert_eq!(
            report.matches("it is not applied, because").count(),
            words.split(' ').count(),
            "{report}"
        );
        assert!(!report.contains("not a known key"), "{report}");
    }
    assert_contains!(apply("hystrix.", "shareSecurityContext=true"), "not a known key");
}

#[test]
fn tenacity_keys_apply_wherever_the_service_keeps_them() {
    let (_isolation, folder) = (isolate(), Folder::new());
    let block = "clients:\n  fetchUser:\n    executionIsolationThreadTimeoutInMillis: 7\n    \
                 threadpool: {threadPoolCoreSize: 4, maxQueueSize: 9, queueSizeRejectionThreshold: 6}\n    \
                 semaphore: {maxConcurrentRequests: 2}\n    \
                 circuitBreaker: {metricsRollingStatisticalWindowInMilliseconds: 800, metricsRollingStatisticalWindowBuckets: 8}\n";
    folder.load("a.yml", block).unwrap();
    assert_eq!(
        ["timeout_ms", "max_concurrent", "max_queued", "window_ms", "window_buckets"].map(value),
        ["7", "4", "6", "800", "8"]
    );
    folder.load("a.yml", format!("{block}    executionIsolationStrategy: SEMAPHORE")).unwrap();
    assert_eq!(["max_concurrent", "max_queued"].map(value), ["2", "0"]);
}

#[test]
fn dotnet_groups_tell_equal_names_apart() {
    let _isolation = isolate();
    let other = Command::builder("admins", "fetch_user").build().unwrap();
    let text = r#"{"Hystrix": {"LocalOptions": {"CommandGroups": {
        "Users": {"FetchUser": {"HystrixCommandEnabled": false, "MetricsRollingStatisticalWindowBuckets": 5}},
        "Admins": {"FetchUser": {"CircuitBreakerForcedOpen": true}}}}}}"#;
    assert_eq!(Source::new("s").apply(text).unwrap().warnings(), [""; 0]);
    assert_contains!(
        breaker::registry().get("users", "fetch_user").unwrap().settings(),
        "enabled = false",
        "window_buckets = 5 ",
        "force = off"
    );
    assert_eq!(other.state(), State::ForcedOpen);
}

#[test]
fn a_document_for_a_spring_profile_is_reported_and_not_applied() {
    let (_isolation, folder) = (isolate(), Folder::new());
    let key = "hystrix.command.default.circuitBreaker.requestVolumeThreshold";
    for (name, text) in [
        ("a.yml", format!("{key}: 2\n---\nspring.config.activate.on-profile: dev\n{key}: 3")),
        ("b.properties", format!("{key}=2\n#---\nspring.profiles=dev\n{key}=3")),
    ] {
        assert_contains!(folder.load(name, text).unwrap(), "Spring profile");
        assert_eq!(value("min_calls"), "2");
    }
}
