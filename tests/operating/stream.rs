use ::tower::ServiceExt;
use breaker::Command;
use breaker::admin::Admin;
use breaker::testing::isolate;
use futures_util::StreamExt;
use serde_json::{Value, json};
use support::http::{client, first_round, named};
use support::*;

use crate::{admin, play, read};

/// Checks that each of `names` is there, and is of the kind that its suffix says: integer if none.
fn has_fields(object: &Value, prefix: &str, names: &str) {
    for word in names.split_whitespace() {
        let (name, kind) = word.split_once(':').unwrap_or((word, ""));
        let value = &object[format!("{prefix}{name}")];
        let fits = match kind {
            "s" => value.is_string(),
            "b" => value.is_boolean(),
            "o" => ["25", "50", "75", "90", "95", "99", "99.5", "100"]
                .iter()
                .all(|key| value[key].is_u64()),
            _ => value.is_u64(),
        };
        assert!(fits, "{prefix}{name} is {value}");
    }
}

#[tokio::test]
async fn it_has_every_field_that_the_dashboard_and_turbine_need() {
    let (_isolation, url) = (isolate(), admin().await);
    play("S F F F S").await;
    let _ = tokio::join!(read(1), read(2), read(2));
    let response = client().get(format!("{url}/hystrix.stream")).send().await.unwrap();
    assert_eq!(
        [&response.headers()["content-type"], &response.headers()["pragma"]],
        ["text/event-stream;charset=UTF-8", "no-cache"]
    );

    let round = first_round(format!("{url}/hystrix.stream")).await;
    round
        .iter()
        .for_each(|object| has_fields(object, "", "type:s name:s currentTime reportingHosts"));
    let user = named(&round, "fetch_user");
    has_fields(
        user,
        "",
        "group:s threadPool:s currentConcurrentExecutionCount rollingMaxConcurrentExecutionCount latencyExecute_mean latencyExecute:o latencyTotal_mean latencyTotal:o",
    );
    has_fields(
        user,
        "rollingCount",
        "CollapsedRequests ExceptionsThrown Failure FallbackFailure FallbackRejection FallbackSuccess ResponsesFromCache SemaphoreRejected ShortCircuited Success ThreadPoolRejected Timeout BadRequests Emit FallbackEmit FallbackMissing",
    );
    has_fields(
        user,
        "propertyValue_circuitBreaker",
        "RequestVolumeThreshold SleepWindowInMilliseconds ErrorThresholdPercentage ForceOpen:b ForceClosed:b Enabled:b",
    );
    has_fields(
        user,
        "propertyValue_executionIsolation",
        "Strategy:s ThreadTimeoutInMilliseconds ThreadInterruptOnTimeout:b SemaphoreMaxConcurrentRequests",
    );
    has_fields(
        user,
        "propertyValue_",
        "executionTimeoutInMilliseconds fallbackIsolationSemaphoreMaxConcurrentRequests metricsRollingStatisticalWindowInMilliseconds requestCacheEnabled:b requestLogEnabled:b",
    );
    let figures = [
        "type",
        "isCircuitBreakerOpen",
        "requestCount",
        "errorCount",
        "errorPercentage",
        "rollingCountShortCircuited",
        "rollingCountExceptionsThrown",
    ];
    assert_eq!(
        json!(figures.map(|name| &user[name])),
        json!(["HystrixCommand", true, 4, 3, 75, 1, 4])
    );

    let pool = named(&round, "disk");
    has_fields(
        pool,
        "current",
        "ActiveCount CompletedTaskCount CorePoolSize LargestPoolSize MaximumPoolSize PoolSize QueueSize TaskCount",
    );
    has_fields(
        pool,
        "",
        "rollingMaxActiveThreads rollingCountCommandRejections propertyValue_queueSizeRejectionThreshold propertyValue_metricsRollingStatisticalWindowInMilliseconds",
    );
    assert_eq!(
        json!([pool["type"], pool["rollingCountThreadsExecuted"]]),
        json!(["HystrixThreadPool", 1])
    );
    let collapser = named(&round, "read");
    has_fields(
        collapser,
        "",
        "batchSize:o rollingCountResponsesFromCache propertyValue_requestCacheEnabled:b propertyValue_maxRequestsInBatch propertyValue_timerDelayInMilliseconds",
    );
    assert_eq!(
        json!(
            ["rollingCountRequestsBatched", "rollingCountBatches", "batchSize_mean"]
                .map(|name| &collapser[name])
        ),
        json!([3, 1, 2])
    );
}

#[tokio::test]
async fn names_are_unique_across_groups() {
    let (_isolation, url) = (isolate(), admin().await);
    for (group, name) in [("a", "get"), ("b", "get"), ("c", "a.get")] {
        Command::builder(group, name).build().unwrap();
    }
    let round = first_round(format!("{url}/hystrix.stream")).await;
    assert_eq!(
        ["a.get_", "b.get", "a.get"].map(|name| named(&round, name)["group"].clone()),
        ["a", "b", "c"]
    );
}

#[tokio::test(start_paused = true)]
async fn it_keeps_to_the_delay_and_pings_in_between_while_another_client_stalls() {
    let (_isolation, router) = (isolate(), Admin::new().router());
    let open = async |uri| {
        router
            .clone()
            .oneshot(axum::http::Request::get(uri).body(String::new()).unwrap())
            .await
            .unwrap()
    };
    let _stalled = open("/hystrix.stream").await;
    let (began, frames) = (
        tokio::time::Instant::now(),
        open("/hystrix.stream?delay=2500").await.into_body().into_data_stream(),
    );
    let seen: Vec<_> = frames
        .take(4)
        .map(|frame| (began.elapsed().as_millis(), frame.unwrap() != "ping: \n\n"))
        .collect()
        .await;
    assert_eq!(seen, [(0, true), (1000, false), (2000, false), (2500, true)]);
    assert_eq!(open("/hystrix.stream?delay=soon").await.status(), 400);
}

#[tokio::test]
async fn clients_are_capped_and_one_that_leaves_frees_its_place() {
    let (_isolation, url) = (isolate(), serve(Admin::new().max_streams(2).router()).await);
    let connect = async || {
        client().get(format!("{url}/tenacity/metrics.stream?delay=600000")).send().await.unwrap()
    };
    let (first, second) = (connect().await, connect().await);
    assert_eq!([first.status(), second.status(), connect().await.status()], [200, 200, 503]);
    drop(first);
    eventually("the place is free", async || connect().await.status() == 200).await;
}

async fn round_now() -> Vec<Value> {
    let request = axum::http::Request::get("/hystrix.stream").body(String::new()).unwrap();
    let response = Admin::new().router().oneshot(request).await.unwrap();
    let frame = response.into_body().into_data_stream().next().await.unwrap().unwrap();
    let events =
        str::from_utf8(&frame).unwrap().lines().filter_map(|line| line.strip_prefix("data: "));
    events.map(|event| serde_json::from_str(event).unwrap()).collect()
}

#[tokio::test(start_paused = true)]
async fn a_steady_rate_reads_the_same_at_any_moment_and_a_pool_remembers_its_peak() {
    let _isolation = isolate();
    let command = Command::builder("steady", "twenty").build().unwrap();
    let pool = breaker::registry().pool("steady").unwrap();
    pool.configure(breaker::Settings::new().max_concurrent(9)).unwrap();
    for tick in 0..150 {
        let call = || command.call(|| async { Backend::new("S10").run().await }).run();
        let _ = tokio::join!(call(), call(), sleep(100));
        if tick > 110 {
            let round = round_now().await;
            let (own, pool) = (named(&round, "twenty"), named(&round, "steady"));
            for count in [&own["requestCount"], &pool["rollingCountThreadsExecuted"]] {
                assert!((199..=201).contains(&count.as_u64().unwrap()), "{count} at {tick}");
            }
            assert_eq!([&pool["currentActiveCount"], &pool["rollingMaxActiveThreads"]], [0, 2]);
        }
    }
    sleep(11_000).await;
    assert_eq!(named(&round_now().await, "steady")["rollingMaxActiveThreads"], 0);
}

#[tokio::test(start_paused = true)]
async fn the_strategy_that_is_sent_lets_the_dashboards_show_timeouts_and_all_rejections() {
    let _isolation = isolate();
    let limited = |name| Command::builder("shown", name).rate_per_sec(1);
    let untimed = limited("untimed").timeout_ms(breaker::settings::Value::Off);
    for command in [limited("timed"), untimed].map(|builder| builder.build().unwrap()) {
        for _ in 0..3 {
            let _ = command.call(async || Ok::<_, Fault>(())).run().await;
        }
    }
    let round = round_now().await;
    let fields = [
        "propertyValue_executionIsolationStrategy",
        "rollingCountThreadPoolRejected",
        "rollingCountSemaphoreRejected",
    ];
    let seen = ["timed", "untimed"].map(|name| fields.map(|field| &named(&round, name)[field]));
    assert_eq!(json!(seen), json!([["THREAD", 2, 0], ["SEMAPHORE", 0, 2]]));
}
