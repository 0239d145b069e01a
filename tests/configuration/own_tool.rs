//! An imported file does what it did in its own tool, or its report says otherwise.

use breaker::config::Source;
use breaker::testing::isolate;
use support::*;

use crate::value;

/// The warnings of `text`, in which `@` is `.instances.fetchUser.` and `%` is `resilience4j.`.
fn apply_as(source: &str, text: &str) -> String {
    let text = text.replace('@', ".instances.fetchUser.").replace('%', "resilience4j.");
    Source::new(source).apply(text).unwrap().warnings().join("\n")
}

fn apply(text: &str) -> String {
    apply_as("s", text)
}

#[test]
fn a_default_limit_reaches_only_the_instances() {
    for (module, keys, setting) in [
        ("ratelimiter", "limitForPeriod: 2, limitRefreshPeriod: 1s", "rate_per_sec"),
        ("bulkhead", "maxConcurrentCalls: 2", "max_concurrent"),
        ("thread-pool-bulkhead", "maxThreadPoolSize: 2", "max_concurrent"),
    ] {
        for (instance, wanted) in [("sms", "off"), ("fetchUser", "2")] {
            let _isolation = isolate();
            let warnings = apply(&format!(
                "%{module}:\n  configs.default: {{{keys}}}\n  instances.{instance}: {{}}"
            ));
            assert_contains!(warnings, "s:2:", "limits only the commands under `instances`");
            assert_eq!(value(setting), wanted, "{module}");
        }
    }
}

#[test]
fn an_instance_is_found_however_spring_lets_it_be_written() {
    let _isolation = isolate();
    let dotted =
        breaker::Command::builder("g", "a.b").retry(breaker::Retry::new()).build().unwrap();
    for (attempts, name) in [(4, "[a.b]"), (5, ".[a.b]"), (6, ".a.b")] {
        assert_eq!(apply(&format!("%retry.instances{name}.maxAttempts={attempts}")), "");
        assert_eq!(dotted.settings()["retry.max_attempts"].value.to_string(), attempts.to_string());
    }
    apply("%ratelimiter.limiters.fetchUser: {limitForPeriod: 10, limitRefreshPeriod: 1s}");
    assert_eq!(value("rate_per_sec"), "10");
}

#[test]
fn a_table_below_a_key_is_one_warning_and_no_instance() {
    let _isolation = isolate();
    let warnings =
        apply("%circuitbreaker.configs.default:\n  waitDurationInOpenState: {seconds: 5}");
    assert_contains!(warnings, "waitDurationInOpenState.seconds: it is not applied");
    assert_eq!(warnings.lines().count(), 1, "{warnings}");
}

#[test]
fn two_values_for_one_setting_are_never_silent() {
    for (text, warning) in [
        ("%retry.instances.fetchUser: {maxAttempts: 2, max-attempts: 9}", "replaces another value"),
        ("%retry@maxAttempts=2\n%retry.backends.fetchUser.maxRetryAttempts=9", "on line 1"),
        (
            "%retry@maxAttempts: 2\n---\n%retry.instances.fetch-user.waitDuration: 1s",
            "spell them alike",
        ),
        (
            r#"[{"resource": "fetchUser", "grade": 0, "count": 2, "count": 9}]"#,
            "has that field already",
        ),
    ] {
        let _isolation = isolate();
        assert_contains!(apply(text), warning);
    }
    let _isolation = isolate();
    assert_eq!(apply("%retry@maxAttempts: 2\n---\n%retry@maxAttempts: 9"), "");
}

#[test]
fn a_value_that_its_own_tool_takes_refuses_no_file() {
    for (text, setting, wanted) in [
        (
            "%ratelimiter@limitForPeriod=10\n%ratelimiter@limitRefreshPeriod=1d",
            "rate_per_sec",
            "0.001",
        ),
        ("%timelimiter@timeoutDuration=365d", "timeout_ms", "86400000"),
        (
            "%circuitbreaker@slidingWindowSize=500000\n%circuitbreaker@minimumNumberOfCalls=500000",
            "min_calls",
            "100000",
        ),
        (
            "%circuitbreaker@permittedNumberOfCallsInHalfOpenState=5000\n%circuitbreaker@minimumNumberOfCalls=5000",
            "probe_failures",
            "499",
        ),
        ("%thread-pool-bulkhead@queueCapacity=2147483647", "max_queued", "1000000"),
        (
            "hystrix.command.fetchUser.execution.isolation.thread.timeoutInMilliseconds=2147483647",
            "timeout_ms",
            "86400000",
        ),
        ("hystrix.command.fetchUser.circuitBreaker.sleepWindowInMilliseconds=0", "open_ms", "1"),
        (
            "hystrix.command.fetchUser.circuitBreaker.errorThresholdPercentage=101",
            "failure_percent",
            "100",
        ),
    ] {
        let _isolation = isolate();
        assert_contains!(apply(text), "the nearest that we allow");
        assert_eq!(value(setting), wanted, "{text}");
    }
    let _isolation = isolate();
    assert_eq!(
        (&*apply("%bulkhead@maxConcurrentCalls=2147483647"), &*value("max_concurrent")),
        ("", "off")
    );
}

#[test]
fn a_rule_that_sentinel_drops_forces_no_circuit_open() {
    let degrade = r#"{"resource": "pay", "grade": 1, "count": 0.5, "timeWindow": 10}"#;
    for rule in [
        r#""grade": 1, "count": 0.5, "timeWindow": null"#,
        r#""grade": 1, "count": 0.5"#,
        r#""count": 0, "controlBehavior": 1, "warmUpPeriodSec": 0"#,
        r#""count": 0, "controlBehavior": 2, "maxQueueingTimeMs": 0"#,
        r#""count": 0, "clusterMode": true"#,
    ] {
        let _isolation = isolate();
        let warnings = apply(&format!(r#"[{degrade}, {{"resource": "fetchUser", {rule}}}]"#));
        assert_contains!(warnings, "this rule is not applied");
        assert_eq!(value("force"), "off", "{rule}");
    }
    let _isolation = isolate();
    apply(&format!(
        r#"[{degrade}, {{"resource": "fetchUser", "count": 0, "controlBehavior": 0}}]"#
    ));
    assert_eq!(value("force"), "open");
}

#[test]
fn a_small_file_that_would_grow_huge_is_refused_by_a_stated_limit() {
    let lines = |count, line: fn(usize) -> String| (0..count).map(line).collect::<String>();
    let uses = lines(100, |at| {
        format!("hystrix.command.c{at}.circuitBreaker.requestVolumeThreshold=${{a}}\n")
    });
    for (text, limit) in [
        (
            format!("resilience4j.retry.configs.{}.maxAttempts=1", "c".repeat(2000)),
            "limit of 1024 bytes",
        ),
        (
            lines(10_002, |at| format!("resilience4j.retry.instances.i{at}: {{}}\n")),
            "limit of 10000",
        ),
        (format!("a=${{b:{}}}\nb=5\n{uses}", "x".repeat(100_000)), "limit of 8 MiB"),
    ] {
        let _isolation = isolate();
        assert_contains!(Source::new("s").apply(text).unwrap_err(), limit);
    }
    let _isolation = isolate();
    let instances = lines(9000, |at| format!("%timelimiter.instances.i{at}: {{}}\n"));
    let warnings =
        apply(&format!("%timelimiter.configs.default.cancelRunningFuture: false\n{instances}"));
    assert_eq!(warnings.matches("always drops").count(), 1);
}

#[test]
fn a_profiles_file_changes_only_what_it_names() {
    let main = "%circuitbreaker.configs.shared.slidingWindowSize: 10
%circuitbreaker.instances.fetchUser: {baseConfig: shared, failureRateThreshold: 30, registerHealthIndicator: true}
%ratelimiter.instances.fetchUser: {limitForPeriod: 10, limitRefreshPeriod: 2s, timeoutDuration: 0}
%bulkhead@maxConcurrentCalls: 0";
    let shown =
        || ["window_calls", "failure_percent", "open_ms", "rate_per_sec", "force"].map(value);
    for (profile, wanted) in [
        (
            "%circuitbreaker@waitDurationInOpenState: 20s\n%ratelimiter@limitForPeriod: 100",
            ["10", "30", "20000", "50", "open"],
        ),
        ("%circuitbreaker.configs.shared.slidingWindowSize: 7", ["7", "30", "60000", "5", "open"]),
        ("%bulkhead@maxConcurrentCalls: 3", ["10", "30", "60000", "5", "off"]),
    ] {
        let _isolation = isolate();
        apply_as("main", main);
        assert_eq!(apply_as("profile", profile), "");
        assert_eq!(shown(), wanted, "{profile}");
        apply_as("main", &main.replace("Threshold: 30", "Threshold: 40"));
        assert_eq!(value("failure_percent"), "40");
        apply_as("profile", "{}");
        assert_eq!(shown(), ["10", "40", "60000", "5", "open"]);
    }
}

#[test]
fn a_profiles_instance_inherits_from_the_main_file_or_is_told_to_load_that_first() {
    let (_isolation, profile) =
        (isolate(), "resilience4j.circuitbreaker.instances.fetchUser.baseConfig: shared");
    assert_contains!(Source::new("profile").apply(profile).unwrap_err(), "load that one first");
    apply_as("main", "%circuitbreaker.configs.shared.slidingWindowSize: ${NO_SUCH_SIZE:10}");
    assert_eq!((&*apply_as("profile", profile), &*value("window_calls")), ("", "10"));
}

#[test]
fn a_threshold_or_a_wait_above_the_timeout_gets_a_warning() {
    for (text, setting) in [
        (
            r#"[{"resource": "fetchUser", "count": 2000, "slowRatioThreshold": 0.5, "timeWindow": 10}]"#,
            "`slow_ms`",
        ),
        ("%circuitbreaker@slowCallDurationThreshold: 2s", "`slow_ms`"),
        (
            "%ratelimiter.instances.fetchUser: {limitForPeriod: 1, limitRefreshPeriod: 2s, timeoutDuration: 5s}",
            "`rate_wait_ms`",
        ),
    ] {
        let _isolation = isolate();
        assert_contains!(apply(text), setting, "`timeout_ms`");
    }
}

#[test]
fn a_sentinel_rule_with_a_value_above_our_range_gets_the_nearest() {
    let _isolation = isolate();
    let rule = r#"[{"resource": "fetchUser", "grade": 2, "count": 3, "timeWindow": 999999999}]"#;
    assert_contains!(apply(rule), "`open_ms = ", "the nearest that we allow");
    assert_eq!(value("min_failures"), "4");
}

#[test]
fn a_profile_is_merged_again_when_the_main_file_changes() {
    let _isolation = isolate();
    apply_as("main", "%ratelimiter@limitRefreshPeriod: 1s");
    apply_as("profile", "%retry@waitDuration: 50ms\n%ratelimiter@limitForPeriod: 20");
    let shown = || ["retry.max_attempts", "retry.delay_ms", "rate_per_sec"].map(value);
    assert_eq!(shown(), ["3", "50", "20"]);
    apply_as("main", "%retry@maxAttempts: 1\n%ratelimiter@limitRefreshPeriod: 10s");
    assert_eq!(shown(), ["1", "50", "2"]);

    apply_as("main", "%retry.configs.shared.maxAttempts: 5");
    apply_as("profile", "%retry@baseConfig: shared");
    assert_contains!(apply_as("main", "%retry@maxAttempts: 1"), "keeps its old values", "profile");
}

#[test]
fn either_of_springs_separators_begins_a_document() {
    for separator in ["#---", "!---"] {
        let _isolation = isolate();
        let profile = "spring.config.activate.on-profile=dev\n%timelimiter@timeoutDuration=10ms";
        apply(&format!("%timelimiter@timeoutDuration=5s\n{separator}\n{profile}"));
        assert_eq!(value("timeout_ms"), "5000", "{separator}");
    }
}

#[test]
fn a_document_for_another_platform_activates_no_profile() {
    let _isolation = isolate();
    let warnings = apply(
        "spring.config.activate.on-cloud-platform: heroku\nspring.profiles.active: dyno\n---
spring.config.activate.on-profile: dyno\n%timelimiter@timeoutDuration: 10ms",
    );
    assert_contains!(warnings, "not active");
    assert_ne!(value("timeout_ms"), "10");
}

#[test]
fn a_number_may_have_yamls_underscores() {
    let _isolation = isolate();
    apply("%bulkhead@maxConcurrentCalls: 10_000");
    assert_eq!(value("max_concurrent"), "10000");
}

#[test]
fn a_sentinel_rule_with_a_percentage_for_its_ratio_is_dropped() {
    let _isolation = isolate();
    let rule =
        r#"[{"resource": "fetchUser", "count": 20, "slowRatioThreshold": 50, "timeWindow": 9}]"#;
    assert_contains!(apply(rule), "`slowRatioThreshold` is above 1");
    assert_eq!(value("slow_ms"), "off");
}

#[test]
fn a_default_state_reaches_only_the_instances_that_inherit_it() {
    for (instance, wanted) in [("baseConfig: strict", "off"), ("slidingWindowSize: 5", "open")] {
        let _isolation = isolate();
        apply(&format!(
            "%circuitbreaker.configs: {{default.initialState: FORCED_OPEN, strict.slidingWindowSize: 5}}
%circuitbreaker@{instance}"
        ));
        assert_eq!(value("force"), wanted, "{instance}");
    }
}

#[test]
fn a_profiles_keys_of_hystrix_are_read_with_the_main_files() {
    let (pool, execution) = ("hystrix.threadpool.default.", "hystrix.command.default.execution.");
    let timeout = "hystrix.command.fetchUser.execution.isolation.thread.timeoutInMilliseconds";
    let cases = [
        (
            format!("{pool}maxQueueSize: 100\n{pool}queueSizeRejectionThreshold: 100"),
            format!("{pool}maxQueueSize: 500"),
        ),
        (
            format!("{pool}maximumSize: 100\n{pool}allowMaximumSizeToDivergeFromCoreSize: true"),
            format!("{pool}coreSize: 20"),
        ),
        (format!("{execution}isolation.strategy: SEMAPHORE"), format!("{pool}coreSize: 5")),
        (format!("{execution}timeout.enabled: false"), format!("{timeout}: 100")),
        (
            format!("{timeout}: 100\n{execution}timeout.enabled: false"),
            format!("{execution}timeout.enabled: true"),
        ),
        (format!("{timeout}: 5000"), "%timelimiter@cancelRunningFuture: true".to_owned()),
    ];
    for (main, profile) in cases {
        let shown = |sources: &[&str]| {
            let _isolation = isolate();
            let pool = breaker::registry().pool(command("fetch_user").group()).unwrap();
            for (name, text) in ["main", "profile"].iter().zip(sources) {
                apply_as(name, text);
            }
            let of_pool =
                ["max_concurrent", "max_queued"].map(|it| pool.settings()[it].value.clone());
            (value("timeout_ms"), of_pool)
        };
        assert_eq!(
            shown(&[&main, &profile]),
            shown(&[&format!("{main}\n---\n{profile}")]),
            "{profile}"
        );
    }
}

#[test]
fn a_placeholder_or_a_profile_that_another_file_decides_gets_a_warning() {
    let (uses, gives) = ("%timelimiter@timeoutDuration: ${app.time-out:100ms}", "app.timeOut: 5s");
    let for_others =
        "spring.config.activate.on-profile: '!prod'\n%timelimiter@timeoutDuration: 10ms";
    for (main, profile, wanted) in [
        (gives, uses, "does not see the `app.time-out` of an earlier source"),
        (uses, gives, "an earlier source uses this key"),
        ("spring.profiles.active: prod", for_others, "does not see the `spring.profiles.active`"),
    ] {
        let _isolation = isolate();
        apply_as("main", main);
        assert_contains!(apply_as("profile", profile), wanted);
    }
    let _isolation = isolate();
    apply_as("main", gives);
    assert_eq!(apply_as("profile", &format!("{uses}\n{gives}")), "");
}
