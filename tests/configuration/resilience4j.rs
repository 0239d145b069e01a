use breaker::State;
use breaker::config::Source;
use breaker::testing::isolate;
use futures_util::future::join_all;
use support::*;
use tokio::time::Instant;

use crate::imported::sample;
use crate::{fetch_user, value};

/// Applies `key=value` words below `resilience4j.`, where `@` is `.instances.fetchUser.`.
fn apply(words: &str) -> String {
    let line =
        |word: &str| format!("resilience4j.{}\n", word.replace('@', ".instances.fetchUser."));
    let text: String = words.split_whitespace().map(line).collect();
    Source::new("s").apply(text).map_or_else(|error| error.to_string(), |report| report.to_string())
}

#[tokio::test(start_paused = true)]
async fn a_circuit_counts_calls_waits_in_minutes_and_judges_its_probes_together() {
    let _isolation = isolate();
    assert_contains!(
        Source::new("s").apply(sample("resilience4j.yml")).unwrap(),
        "Java classes; use `ignore`"
    );
    let (backend, circuit) = (Backend::new("S F S H S"), command("fetch_user"));
    for _ in 0..4 {
        assert_eq!(circuit.state(), State::Closed);
        sleep(3_600_000).await;
        let _ = fetch_user(&backend).await;
    }
    sleep(59_000).await;
    assert_eq!(fetch_user(&backend).await, OPEN);
    sleep(1000).await;
    for state in [State::HalfOpen, State::Closed] {
        fetch_user(&backend).await.unwrap();
        assert_eq!(circuit.state(), state);
    }
}

#[tokio::test(start_paused = true)]
async fn retries_wait_as_they_did() {
    let gaps = async |words: &str| {
        let (_isolation, backend) = (isolate(), Backend::new("F"));
        apply(words);
        fetch_user(&backend).await.unwrap_err();
        backend.gaps()
    };
    let grows = "retry@maxAttempts=4 retry@enableExponentialBackoff=true";
    assert_eq!(gaps("retry@maxAttempts=3").await, [500, 500]);
    assert_eq!(gaps(grows).await, [500; 3], "the switch acts only beside a wait");
    assert_eq!(gaps(&format!("{grows} retry@waitDuration=100")).await, [100, 150, 225]);
    let capped = "retry@waitDuration=PT1S retry@exponentialBackoffMultiplier=3 retry@exponentialMaxWaitDuration=5s";
    assert_eq!(gaps(&format!("{grows} {capped}")).await, [1000, 3000, 5000]);
    let random =
        gaps("retry@maxAttempts=15 retry@waitDuration=1s retry@enableRandomizedWait=true").await;
    assert!(
        random.len() == 14 && random.iter().all(|gap| (500..=1501).contains(gap)),
        "{random:?}"
    );
    assert!(random.iter().any(|gap| *gap != random[0]));
}

#[tokio::test(start_paused = true)]
async fn limits_admit_as_many_calls_as_they_did() {
    for (words, served, took) in [
        ("bulkhead@maxWaitDuration=0", 25, 10),
        ("bulkhead.backends.fetchUser.max-concurrent-calls=3", 3, 10),
        ("thread-pool-bulkhead@maxThreadPoolSize=2 thread-pool-bulkhead@queueCapacity=4", 6, 30),
        (
            "ratelimiter@limitForPeriod=5 ratelimiter@limitRefreshPeriod=1s ratelimiter@timeoutDuration=0",
            5,
            10,
        ),
        ("ratelimiter@limitForPeriod=5 ratelimiter@limitRefreshPeriod=1s", 30, 5010),
        ("ratelimiter@limitForPeriod=10", 40, 10),
    ] {
        let (_isolation, backend, began) = (isolate(), Backend::new("S10"), Instant::now());
        apply(&format!("{words} retry@maxAttempts=1 timelimiter@timeoutDuration=1m"));
        let answers = join_all((0..40).map(|_| fetch_user(&backend))).await;
        assert_eq!(
            (answers.iter().flatten().count(), began.elapsed()),
            (served, ms(took)),
            "{words}"
        );
    }
}

#[test]
fn an_instance_inherits_as_in_resilience4j() {
    let configs = "circuitbreaker.configs.default.failureRateThreshold=10 retry.configs.default.maxAttempts=7 \
                   circuitbreaker.configs.a.slidingWindowSize=30 retry.configs.a.waitDuration=2s \
                   circuitbreaker.configs.b.baseConfig=a";
    for (own, expected) in [
        ("circuitbreaker@minimumNumberOfCalls=5 retry@waitDuration=1s", ["10", "100", "7", "1000"]),
        ("circuitbreaker@baseConfig=b retry@baseConfig=a", ["50", "30", "7", "2000"]),
    ] {
        let _isolation = isolate();
        apply(&format!("{configs} {own}"));
        let values =
            ["failure_percent", "window_calls", "retry.max_attempts", "retry.delay_ms"].map(value);
        assert_eq!(values, expected, "{own}");
    }
}

#[test]
fn mistakes_are_named() {
    let _isolation = isolate();
    for (words, complaint) in [
        ("retry@baseConfig=x", "no such name under `configs`"),
        ("retry@baseConfig=a retry.configs.a.baseConfig=a", "in a circle"),
        ("timelimiter@timeoutDuration=1.5s", "not `1.5s`"),
        ("circuitbreaker@failureRateThreshold=150", "out of range"),
        ("retry@maxAtempts=2", "did you mean `maxAttempts`?"),
        ("ratelimiter.backends.a.limitForPeriod=2", "write `instances`"),
        ("retry.instances.maxAttempts=2", "a name is missing"),
    ] {
        assert_contains!(apply(words), complaint);
    }
}

#[test]
fn every_documented_key_that_does_not_apply_has_its_reason() {
    let _isolation = isolate();
    for (prefix, words) in [
        (
            "circuitbreaker@",
            "maxWaitDurationInHalfOpenState=1s transitionToStateAfterWaitDuration=OPEN automaticTransitionFromOpenToHalfOpenEnabled=true initialState=OPEN enableRandomizedWait=true randomizedWaitFactor=0.1 recordExceptions[0]=A recordFailurePredicate=A recordResultPredicate=A ignoreExceptions=A ignoreExceptionPredicate=A ignoreClassBindingExceptions=true eventConsumerBufferSize=1 writableStackTraceEnabled=true registerHealthIndicator=true allowHealthIndicatorToFail=true",
        ),
        (
            "retry@",
            "failAfterMaxAttempts=true retryExceptions=A retryExceptionPredicate=A ignoreExceptions=A resultPredicate=A intervalBiFunction=A consumeResultBeforeRetryAttempt=A",
        ),
        ("thread-pool-bulkhead@", "coreThreadPoolSize=1 keepAliveDuration=1s contextPropagators=A"),
        ("ratelimiter@", "subscribeForEvents=true"),
        ("timelimiter@", "cancelRunningFuture=false"),
        ("retry.", "retryAspectOrder=1 tags.team=a"),
    ] {
        for word in words.split(' ') {
            let report = apply(&format!("{prefix}{word}"));
            assert_contains!(report, "warnings: 1", "it is not applied");
            assert!(!report.contains("known key"), "{report}");
        }
    }
}

#[test]
fn beside_hystrix_it_replaces_no_stated_value_without_a_word() {
    let hystrix = "hystrix.command.default.execution.isolation.thread.timeoutInMilliseconds=8000\n\
                   hystrix.command.FETCH_USER.circuitBreaker.requestVolumeThreshold=5\n";
    for (own, expected, warning) in [
        (
            "circuitbreaker@minimumNumberOfCalls=9",
            ["100", "5", "5000"],
            "s:3: resilience4j's `min_calls` is not applied",
        ),
        ("circuitbreaker@waitDurationInOpenState=2s", ["100", "5", "2000"], ""),
        ("timelimiter@timeoutDuration=2s", ["2000", "5", "5000"], ""),
        (
            "timelimiter.configs.default.timeoutDuration=2s",
            ["100", "5", "5000"],
            "`timeout_ms` is not applied",
        ),
        (
            "timelimiter@timeoutDuration=soon",
            ["100", "5", "5000"],
            "s:3: resilience4j.timelimiter.instances.fetchUser.timeoutDuration: no key of resilience4j is applied",
        ),
    ] {
        let (_isolation, own) = (isolate(), own.replace('@', ".instances.fetchUser."));
        let report = Source::new("s").apply(format!("{hystrix}resilience4j.{own}")).unwrap();
        assert_eq!(["timeout_ms", "min_calls", "open_ms"].map(value), expected, "{own}");
        assert_eq!(
            report.warnings().join("").contains("resilience4j"),
            !warning.is_empty(),
            "{report}"
        );
        assert_contains!(report, warning);
    }
}
