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
    std::fs::read_to_string(format!("configuration/samples/{name}")).unwrap()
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
        text.replace(' ', "\u{a0}").into(),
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
    assert_contains!(apply("hystrix.", "plugin.x=true"), "not a known key");
    for key in [
        "shareSecurityContext=true",
        "metrics.enabled=true",
        "dashboard.proxy-stream-allow-list=none",
    ] {
        assert_contains!(apply("hystrix.", key), "Spring Cloud's");
    }
}

#[test]
fn a_slip_in_another_tools_key_is_a_warning_with_its_hint() {
    let (_isolation, folder) = (isolate(), Folder::new());
    let hystrix = |key: &str| {
        format!("hystrix.command.default.circuitBreaker.requestVolumeThreshold=9\nhystrix.{key}")
    };
    for (name, text, expected) in [
        ("a.json", r#"{"Hystrix": {"LocalOptions": {"DefaultOptions": {"CommandTimeoutInMiliseconds": 1}}}}"#.into(), "did you mean `CommandTimeoutInMilliseconds`?"),
        ("a.yml", "tenacity: {A: {circuitBreaker: {sleepWindowInMilis: 1}}}".into(), "did you mean `circuitBreaker.sleepWindowInMillis`?"),
        ("a.properties", hystrix("command.x.circuitBreaker.sleepWindowInMiliseconds=1"), ":2: hystrix.command.x.circuitBreaker.sleepWindowInMiliseconds: it is not applied: unknown key; did you mean `circuitBreaker.sleepWindowInMilliseconds`?"),
        ("a.properties", hystrix("command.x.execution.timeoutInMilliseconds=1"), "did you mean `execution.isolation.thread.timeoutInMilliseconds`?"),
        ("a.properties", hystrix("comand.x.circuitBreaker.forceOpen=true"), "did you mean `command`?"),
        ("a.properties", hystrix("threadpool.coreSize=1"), "a name is missing"),
        ("a.properties", hystrix("command.default.execution.circuitBreaker.errorThresholdPercentage=25"), "belongs at `hystrix.command.default.circuitBreaker.errorThresholdPercentage`"),
    ] {
        assert_contains!(folder.load(name, text).unwrap(), expected);
        assert_eq!(value("min_calls"), if name == "a.properties" { "9" } else { "20" });
        assert_eq!(value("failure_percent"), "50");
    }
}

#[tokio::test(start_paused = true)]
async fn a_pool_limits_only_the_commands_that_hystrix_would_run_in_it() {
    let semaphore = "execution.isolation.strategy=SEMAPHORE";
    let thread = "execution.isolation.strategy=THREAD";
    for (commands, served) in [
        (String::new(), 2),
        (format!("command.default.{semaphore}"), 30),
        (format!("command.fetchUser.{semaphore}"), 30),
        (format!("command.default.{semaphore} command.other.{thread}"), 30),
        (format!("command.default.{semaphore} command.fetchUser.{thread}"), 2),
    ] {
        let (_isolation, backend) = (isolate(), Backend::new("S10"));
        apply("hystrix.", &format!("threadpool.default.coreSize=2 {commands}"));
        let answers =
            futures_util::future::join_all((0..30).map(|_| crate::fetch_user(&backend))).await;
        assert_eq!(answers.iter().flatten().count(), served, "{commands}");
    }
}

#[test]
fn a_value_that_does_not_work_as_in_hystrix_gets_a_warning() {
    let _isolation = isolate();
    let limit = "isolation.semaphore.maxConcurrentRequests=3";
    assert_contains!(
        apply("hystrix.command.default.", &format!("fallback.{limit}")),
        "`fallback_max_concurrent` does not apply to `users/fetch_user`"
    );
    assert_contains!(
        apply("hystrix.command.default.", &format!("execution.{limit}")),
        "Hystrix would not apply it unless the strategy is `SEMAPHORE`"
    );
    assert_eq!(value("max_concurrent"), "3");
}

#[test]
fn a_bare_block_of_tenacity_or_dotnet_is_the_default_section() {
    for text in [
        r#"{"executionIsolationThreadTimeoutInMillis": null, "threadpool": null, "circuitBreaker": {"requestVolumeThreshold": 2, "sleepWindowInMillis": null}}"#,
        r#"{"CommandTimeoutInMilliseconds": null, "CircuitBreakerRequestVolumeThreshold": 2}"#,
    ] {
        let _isolation = isolate();
        assert_eq!(Source::new("s").apply(text).unwrap().warnings(), [""; 0]);
        assert_eq!(["min_calls", "open_ms"].map(value), ["2", "5000"]);
    }
}

#[test]
fn any_file_converts_to_toml_that_gives_the_same_settings() {
    let in_force = |name: &str, text: &str| {
        let _isolation = isolate();
        assert_eq!(
            Folder::new().load(name, text).map(|_| ()).map_err(|error| error.to_string()),
            Ok(())
        );
        let all = command("fetch_user").settings();
        let all: Vec<_> = all.iter().map(|each| each.value.to_string()).collect();
        (all, pool_value("max_concurrent"))
    };
    let folder = Folder::new();
    let odd = "hystrix.threadpool.default.coreSize=3\nhystrix.command.fetchUser.execution.timeout.enabled=false\nhystrix.command.default.requestLog.enabled=false";
    let files = SAMPLES
        .iter()
        .chain(&["resilience4j.yml", "sentinel.json"])
        .map(|name| (*name, sample(name)));
    for (name, text) in files.chain([("odd.properties", odd.to_owned())]) {
        let toml = breaker::config::convert(folder.write(name, &text)).unwrap();
        assert_eq!(in_force("a.toml", &toml), in_force(name, &text), "{name}:\n{toml}");
    }
    assert_contains!(
        breaker::config::convert(folder.path("odd.properties")).unwrap(),
        "#   line 3: hystrix.command.default.requestLog.enabled: it is not applied"
    );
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
