use breaker::fleet::{Error, join};
use serde_json::json;
use support::*;

use crate::proxy::Proxy;
use crate::rig::{OVERRIDES, PASSWORD, REFUSED, Redis, Replica};

#[tokio::test]
#[ignore = "needs redis-server"]
async fn overrides_outlast_a_redis_that_is_killed_and_comes_back_empty() {
    let mut redis = Redis::running().await;
    let [a, b, c] = [(); 3].map(|()| redis.replica());
    let _ = (
        a.set("timeout_ms", 50).await,
        a.set("probes", 9).await,
        a.set("probes", json!(null)).await,
        a.set("open_ms", 7).await,
    );
    for replica in [&b, &c] {
        replica.until_setting("open_ms", 7).await;
    }

    redis.server = None;
    b.until_fleet("connected", false).await;
    assert_eq!([b.call("S").await, b.call("H").await], ["Ok(1)", "Err(Breaker(Timeout))"]);
    let (status, answer) = b.act("force-open").await;
    assert_eq!((status, b.call("S").await), (503, "Ok(1)".into()));
    assert_contains!(answer["error"], "Redis is unavailable");
    let late = redis.replica();
    assert_eq!(
        (late.call("S").await, late.setting("timeout_ms").await),
        ("Ok(1)".into(), json!(5000))
    );

    redis.start().await;
    assert_eq!(late.set("open_ms", 8).await.0, 200);
    for replica in [&a, &b, &c, &late] {
        replica.until_setting("timeout_ms", 50).await;
        replica.until_setting("open_ms", 8).await;
        assert_eq!(replica.setting("probes").await, 1);
        assert!(!(replica.log() + &answer.to_string()).contains(PASSWORD));
    }
    a.until_fleet("replicas", 4).await;
    assert_eq!(b.log().matches("the fleet is out of reach").count(), 1);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_redis_that_hangs_holds_up_no_call_start_or_page() {
    let redis = Redis::running().await;
    let a = redis.replica();
    a.set("probes", 2).await;
    redis.server.as_ref().unwrap().signal("STOP");
    let (during, late) = (a.call("S").await, redis.replica());
    let (status, answer) = a.act("force-open").await;
    assert_eq!((during, late.call("S").await, status), ("Ok(1)".into(), "Ok(1)".into(), 503));
    assert_contains!(answer["error"], "no answer within");
    a.until_fleet("connected", false).await;
    assert_eq!(a.setting("probes").await, 2);

    redis.server.as_ref().unwrap().signal("CONT");
    late.until_setting("probes", 2).await;
    assert_eq!(a.call("S").await, "Ok(1)", "a write that failed must not take effect later");
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_wrong_password_is_reported_without_being_shown() {
    let redis = Redis::running().await;
    let replica = Replica::start(&redis, &redis.url().replace(PASSWORD, "wr0ng-s3cret"), "shop");
    let shown =
        format!("{} {} {}", replica.fleet().await, replica.act("reset").await.1, replica.log());
    assert_contains!(shown, "WRONGPASS");
    assert!(!shown.contains("wr0ng-s3cret"), "{shown}");
}

#[tokio::test]
async fn a_bad_url_or_name_is_refused_without_being_shown() {
    assert_eq!(
        join(format!("http://:{PASSWORD}@127.0.0.1"), "shop").await.unwrap_err(),
        Error::InvalidUrl
    );
    for url in [
        "redis+sentinel://127.0.0.1:1",
        "redis+sentinel://127.0.0.1:1,/a",
        "redis+sentinel://127.0.0.1:1/a/x",
        "redis+sentinel://127.0.0.1:1/a?password=b",
        "redis+cluster://127.0.0.1:x",
        "redis+cluster://",
    ] {
        assert_eq!(join(url, "shop").await.unwrap_err(), Error::InvalidUrl, "{url}");
    }
    assert_eq!(join("redis://127.0.0.1:1", "a}:b").await.unwrap_err(), Error::InvalidService);
}

#[tokio::test]
#[ignore = "needs redis-server and openssl"]
async fn tls_works_and_checks_the_certificate() {
    let mut redis = Redis::stopped();
    let tls = redis.make_certificates();
    redis.start_with(&format!("--port 0 --tls-port {} {tls}", redis.port)).await;
    let url = redis.url().replace("redis:", "rediss:");
    let [a, b] = [(); 2].map(|()| Replica::start(&redis, &url, "shop"));
    assert_eq!(a.act("force-open").await.0, 200);
    eventually("the other refuses", async || b.call("S").await == REFUSED).await;

    let by_another_name = Replica::start(&redis, &url.replace("127.0.0.1", "localhost"), "shop");
    assert_contains!(by_another_name.fleet().await["error"], "certificate");
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_redis_that_is_out_of_memory_shows_in_the_status() {
    let redis = Redis::running().await;
    let a = redis.replica();
    a.set("probes", 2).await;
    redis.run::<()>(&["CONFIG", "SET", "maxmemory", "1"]);
    a.until_fleet("connected", false).await;
    assert_contains!(a.fleet().await["error"], "maxmemory");
    redis.run::<()>(&["CONFIG", "SET", "maxmemory", "0"]);
    a.until_fleet("connected", true).await;

    // Now only the repair fails, and goes on failing.
    redis.run::<()>(&["ACL", "SETUSER", "default", "-hset"]);
    redis.run::<()>(&["DEL", OVERRIDES]);
    a.until_fleet("connected", false).await;
    for _ in 0..10 {
        sleep(100).await;
        assert_eq!(
            (a.fleet().await["connected"].take(), a.setting("probes").await),
            (json!(false), json!(2))
        );
    }
    redis.run::<()>(&["ACL", "SETUSER", "default", "+hset"]);
    a.until_fleet("connected", true).await;
    assert_eq!(
        redis.run::<u32>(&["LLEN", "breaker:{shop}:history"]),
        2,
        "a repair that failed is not in it"
    );
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_replica_whose_runtime_has_ended_says_so() {
    let redis = Redis::running().await;
    let url = redis.url();
    let joining = move || {
        let _isolation = breaker::testing::isolate();
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let fleet = runtime.block_on(join(&url, "shop")).unwrap();
        let before = fleet.status().error;
        drop(runtime);
        [before, fleet.status().error]
    };
    assert_eq!(std::thread::spawn(joining).join().unwrap(), [None, Some(Error::NotFollowing)]);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_reset_works_after_the_clock_of_redis_has_stepped_back() {
    let redis = Redis::running().await;
    let proxy = Proxy::to(redis.port);
    let early = Replica::start(&redis, &proxy.url, "shop");
    proxy.set_clock_back(3600);
    let late = Replica::start(&redis, &proxy.url, "shop");
    let _ = (early.call("F").await, early.call("F").await);
    assert_eq!((early.call("S").await, late.act("reset").await.0), (REFUSED.into(), 200));
    eventually("it has closed", async || early.call("S").await == "Ok(1)").await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn the_commands_that_the_manual_lists_are_enough() {
    let redis = Redis::running().await;
    redis.add_the_manuals_user();
    let url = format!("redis://breaker:secret@127.0.0.1:{}/1", redis.port);
    let [a, b] = [(); 2].map(|()| Replica::start(&redis, &url, "shop"));
    let answers =
        [a.set("fleet_rate_per_sec", 100).await, a.set("probes", 2).await, a.act("reset").await];
    assert_eq!(answers.map(|answer| answer.0), [200; 3]);
    b.until_setting("probes", 2).await;
    redis.run::<()>(&["FLUSHALL"]);
    eventually("the charts have a point", async || {
        support::http::get(format!("{}/api/trends", a.url)).await["times"][0].is_u64()
    })
    .await;
    drop(b);
    eventually("one has all of the rate", async || a.user().await["rate_limit"] == 100.0).await;
    assert_eq!(a.fleet().await["error"], json!(null));
    assert_contains!(a.fleet().await["history"], "had lost its data");
    assert_eq!(redis.run::<redis::Value>(&["ACL", "LOG"]), redis::Value::Array(Vec::new()));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn joining_again_or_giving_up_on_it_leaves_nothing_behind() {
    let (_isolation, redis) = (breaker::testing::isolate(), Redis::running().await);
    let (command, other) =
        (breaker::Command::builder("users", "fetch_user").build().unwrap(), redis.replica());
    let first = join(redis.url(), "shop").await.unwrap();
    first.force_open(&command).await.unwrap();
    first.leave().await;
    other.act("reset").await;
    assert!(futures_util::FutureExt::now_or_never(join(redis.url(), "shop")).is_none());
    join(redis.url(), "shop").await.unwrap();
    assert_eq!(command.state(), breaker::State::Closed);
    sleep(2000).await;
    other.until_fleet("replicas", 2).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_setting_that_is_cleared_right_after_an_outage_does_not_come_back() {
    let mut redis = Redis::running().await;
    let early = redis.replica();
    early.set("probes", 2).await;
    early.process.signal("STOP");
    redis.server = None;
    let late = redis.replica();
    redis.start().await;
    assert_eq!(late.set("probes", json!(null)).await.0, 200);
    early.process.signal("CONT");
    early.until_setting("probes", 1).await;
}
