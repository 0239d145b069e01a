use breaker::testing::isolate;
use breaker::{Command, Settings, State};
use serde_json::json;
use support::browser::Browser;
use support::http::{self, TOKEN, first_round, named};
use support::*;

use crate::rig::{REFUSED, Redis, Replica};

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_write_through_any_replica_reaches_all_of_its_service_and_no_other() {
    let redis = Redis::running().await;
    let ([a, b, c], stranger) =
        ([(); 3].map(|()| redis.replica()), Replica::start(&redis, &redis.url(), "shop:replica"));
    assert_eq!((a.act("force-open").await.0, a.call("S").await), (200, REFUSED.into()));
    let (first, second) = tokio::join!(b.set("timeout_ms", 250), c.set("probes", 3));
    assert_eq!([first.0, second.0], [200, 200]);
    for replica in [&a, &b, &c] {
        replica.until_setting("timeout_ms", 250).await;
        replica.until_setting("probes", 3).await;
        assert_eq!(replica.call("S").await, REFUSED);
    }
    let late = redis.replica();
    assert_eq!(
        (late.call("S").await, late.setting("timeout_ms").await),
        (REFUSED.into(), json!(250))
    );
    assert_eq!(
        (stranger.call("S").await, stranger.fleet().await["replicas"].clone()),
        ("Ok(1)".into(), json!(1))
    );

    c.set("timeout_ms", json!(null)).await;
    b.act("reset").await;
    a.until_setting("force", "off").await;
    assert_eq!((a.call("S").await, a.setting("timeout_ms").await), ("Ok(1)".into(), json!(5000)));
    assert_eq!(b.fleet().await["history"][4]["change"], "force = open");
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn each_trips_alone_and_all_show_the_sum() {
    let redis = Redis::running().await;
    let [a, b, c] = [(); 3].map(|()| redis.replica());
    for (replica, word, times) in [(&a, "S", 17), (&b, "S400", 1), (&c, "F", 2)] {
        for _ in 0..times {
            replica.call(word).await;
        }
    }
    eventually("all have published", async || a.user().await["latency_ms"]["count"] == 20).await;
    let user = a.user().await;
    assert_eq!(
        json!([
            user["replicas"],
            user["replicas_open"],
            user["window"]["successes"],
            user["window"]["failures"]
        ]),
        json!([3, 1, 18, 2])
    );
    // Averaging the replicas' percentiles would give a third of 400 ms for both.
    assert!(
        user["latency_ms"]["p50"].as_f64().unwrap() < 100.0
            && user["latency_ms"]["p99"].as_f64().unwrap() > 380.0,
        "{user}"
    );

    let round = first_round(format!("{}/hystrix.stream", a.url)).await;
    let streamed = named(&round, "fetch_user");
    assert_eq!(
        json!(
            ["reportingHosts", "requestCount", "errorPercentage", "isCircuitBreakerOpen"]
                .map(|name| &streamed[name])
        ),
        json!([3, 20, 30, "true:1, false:2"])
    );
    assert_eq!(
        first_round(format!("{}/hystrix.stream?scope=local", a.url)).await[0]["requestCount"],
        17
    );
    assert_contains!(http::text(format!("{}/metrics", a.url)).await, "outcome=\"success\"} 17\n");
    assert_eq!([a.call("S").await, c.call("S").await], ["Ok(1)", REFUSED]);

    a.act("reset").await;
    eventually("the reset arrives", async || c.call("S").await == "Ok(1)").await;
    drop(b);
    a.until_fleet("replicas", 2).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn concurrent_writes_through_handles_lose_nothing_and_the_history_is_bounded() {
    let redis = Redis::running().await;
    let join = async || {
        let _isolation = isolate();
        let command = Command::builder("g", "c").build().unwrap();
        (
            breaker::fleet::join(redis.url(), "handles").await.unwrap(),
            command,
            breaker::registry().pool("g").unwrap(),
        )
    };
    let ((a, in_a, pool), (b, in_b, pool_in_b)) = (join().await, join().await);
    for round in 1..=60 {
        let written = tokio::join!(
            a.configure(&in_a, Settings::new().min_calls(round).probes(1)),
            b.configure(&in_b, Settings::new().min_failures(round).probes(2)),
        );
        assert_eq!(written, (Ok(()), Ok(())));
    }
    a.configure(&pool, Settings::new().max_concurrent(4)).await.unwrap();
    b.force_closed(&in_b).await.unwrap();
    eventually("they agree", async || in_a.settings().to_string() == in_b.settings().to_string())
        .await;
    assert_contains!(in_a.settings(), "min_calls = 60 (fleet handles)", "min_failures = 60 ");
    assert_eq!(
        (in_a.state(), &pool_in_b.settings()["max_concurrent"].value),
        (State::ForcedClosed, &4.into())
    );

    let history = a.history().await.unwrap();
    assert_eq!(
        (history.len(), &*history[0].target, &*history[0].description),
        (100, "command g/c", "force = closed")
    );
    assert_contains!(
        a.configure(&in_a, Settings::new().probes(0)).await.unwrap_err(),
        "`probes` must be"
    );
    a.clear_setting(&in_a, "min_calls").await.unwrap();
    assert_contains!(in_a.settings(), "min_calls = 20 ");
    b.leave().await;
    assert_eq!(redis.run::<u32>(&["ZCARD", "breaker:{handles}:replicas"]), 1);
}

#[tokio::test]
#[ignore = "needs redis-server, chromium and chromedriver"]
async fn the_page_shows_the_fleet_steers_it_and_says_when_redis_is_down() {
    let mut redis = Redis::running().await;
    let [a, b, c] = [(); 3].map(|()| redis.replica());
    let _ = (c.call("F").await, c.call("F").await);
    let browser = Browser::open(&a.url).await;
    browser.wait_for("#service", "3 replicas").await;
    browser.wait_for("#commands", "OPEN on 1 of 3").await;
    browser.click("button.name").await;
    browser.fill("#token", TOKEN).await;
    browser.click("[data-action=force-open]").await;
    browser.wait_for("#outcome", "for the whole fleet").await;
    eventually("another replica refuses", async || b.call("S").await == REFUSED).await;

    redis.server = None;
    browser.wait_for("#alerts", "Redis is unavailable").await;
    browser.click("[data-action=reset]").await;
    browser.wait_for("#outcome", "Redis is unavailable").await;
    redis.start().await;
    browser.wait_for("#history", "had lost its data").await;
}

#[tokio::test]
#[ignore = "needs redis-server, chromium and chromedriver"]
async fn faults_reach_the_fleet_show_on_the_page_and_end_with_redis_down() {
    let mut redis = Redis::running().await;
    let [a, b] = [(); 2].map(|()| redis.replica());
    let browser = Browser::open(&b.url).await;
    a.set("chaos", json!({ "delay_percent": 100, "for_ms": "8s" })).await;
    browser.wait_for("#alerts", "Faults are being injected on purpose into users/fetch_user").await;
    browser.wait_for("#commands", "faults injected").await;
    let late = redis.replica();
    assert_eq!(late.setting("chaos.delay_percent").await, 100);
    assert_contains!(late.log(), "faults will be injected");

    redis.server = None;
    for replica in [&a, &b, &late] {
        replica.until_setting("chaos.delay_percent", 0).await;
        // The view is kept for up to a second.
        eventually("the mark is gone", async || replica.user().await["injecting_faults"] == false)
            .await;
    }
}
