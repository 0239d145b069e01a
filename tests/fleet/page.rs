//! What the page says of a fleet.

use serde_json::{Value, json};
use support::browser::Browser;
use support::http::{TOKEN, get};
use support::*;

use crate::rig::{REFUSED, Redis, Replica, USER};

#[tokio::test]
#[ignore = "needs redis-server, chromium and chromedriver"]
async fn a_panel_names_the_open_replica_and_speaks_of_one_replica_while_redis_is_down() {
    let mut redis = Redis::running().await;
    let [a, b] = [(); 2].map(|()| redis.replica());
    let _ = (b.call("F").await, b.call("F").await);
    let browser = Browser::open(&format!("{}/#commands/users/fetch_user", a.url)).await;
    let [of_a, of_b] = [&a, &b].map(|it| format!("(pid {})", it.process.0.id()));
    browser.wait_for("#detail-state", "OPEN on 1 of 2").await;
    assert_contains!(browser.text("#replicas li").await, &*of_b, "OPEN", "100% errors");
    assert_contains!(browser.text("#replicas li + li").await, &*of_a, "serves this page");
    assert_contains!(browser.text("#detail-why").await, "In trouble since", &*of_b);

    redis.server = None;
    browser.wait_for("#detail-alerts", "This is one replica only").await;
    browser.wait_for("#detail-state", "Closed, idle here").await;
    browser.wait_for("#scope", "on this replica only").await;
    browser.fill("#token", TOKEN).await;
    browser.click("[data-action=reset]").await;
    browser.wait_for("#outcome", "Redis is unavailable").await;
    redis.start().await;
    browser.wait_for("#detail-state", "OPEN on 1 of 2").await;
    eventually("it is gone", async || !browser.text("#detail-top").await.contains("Redis")).await;
}

#[tokio::test]
#[ignore = "needs redis-server, chromium, chromedriver and the releases"]
async fn in_a_fleet_of_mixed_builds_a_key_is_forced_alone_and_the_timeline_is_true() {
    let built =
        std::process::Command::new("../.ci/released-replica").arg("db97192").output().unwrap();
    assert!(built.status.success(), "{}", String::from_utf8_lossy(&built.stderr));
    let (program, redis) = (String::from_utf8(built.stdout).unwrap(), Redis::running().await);
    let start_old = || Replica::of_build(program.trim(), &redis, &redis.url(), "shop");
    let (old, new) = (start_old(), redis.replica());
    for probes in 2..15 {
        new.set("probes", probes).await;
    }
    // The replicas' own command has no keys, so its forcing of one is written as another build would.
    let record = json!({ "v": 1, "at": 1, "value": "open" }).to_string();
    redis.run::<()>(&["HSET", crate::rig::OVERRIDES, &crate::rig::field("force:eu"), &record]);
    new.set("min_calls", 999).await;
    old.until_setting("min_calls", 999).await;
    assert_contains!(old.fleet().await["skipped"], "force:eu");
    assert_eq!([old.call("S").await, new.call("S").await], ["Ok(1)"; 2]);

    let _ = (old.call("F").await, old.call("F").await);
    assert_eq!(old.call("S").await, REFUSED);
    let browser = Browser::open(&new.url).await;
    browser.wait_for("#causes", &format!("(pid {})", old.process.0.id())).await;
    browser.wait_for("#causes", "In trouble since").await;
    sleep(5500).await;
    let before = browser.text("#history").await;
    assert!(!before.contains(" of 2"), "{before}");
    let _restarted = (start_old(), redis.replica());
    browser.wait_for("#service", "4 replicas").await;
    assert_eq!(browser.text("#history").await, before);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_key_is_forced_and_reset_on_every_replica() {
    let (redis, mut replicas) = (Redis::running().await, Vec::new());
    for _ in 0..2 {
        let _isolation = breaker::testing::isolate();
        let command = breaker::Command::builder("web", "get")
            .consecutive_failures(1)
            .open_ms(600_000)
            .build()
            .unwrap();
        let command = breaker::registry().get(command.group(), command.name()).unwrap();
        replicas.push((command, breaker::fleet::join(redis.url(), "shop").await.unwrap()));
    }
    let [(own, fleet), (other, _)] = &replicas[..] else { unreachable!() };
    let call = |key: &'static str, result: Result<(), u8>| {
        other.call_blocking(|| result).key(key).run().is_ok()
    };
    let _ = (call("us", Err(1)), call("asia", Err(1)));
    fleet.force_key(own, "eu", breaker::settings::Force::Open).await.unwrap();
    eventually("it is forced", async || !call("eu", Ok(()))).await;
    fleet.reset_key(own, "us").await.unwrap();
    eventually("it has closed", async || call("us", Ok(()))).await;
    assert_eq!([call("eu", Ok(())), call("asia", Ok(()))], [false; 2]);
    fleet.reset(own).await.unwrap();
    eventually("all are closed", async || call("eu", Ok(())) && call("asia", Ok(()))).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn of_200_replicas_the_worst_comes_first() {
    let redis = Redis::running().await;
    let a = redis.replica();
    a.until_fleet("connected", true).await;
    let now = redis.run::<(u64, u64)>(&["TIME"]).0 * 1000 + 600_000;
    for pod in 0..199 {
        let (id, state) =
            (format!("shop-7d9f-{pod}-1-0a1b2c3d"), if pod == 150 { "open" } else { "closed" });
        let command = json!({ "group": "users", "name": "fetch_user", "states": { state: 1 }, "traits": { "enabled": true } });
        redis.run::<()>(&[
            "SET",
            &format!("breaker:{{shop}}:replica:{id}"),
            &json!({ "v": 1, "commands": [command] }).to_string(),
        ]);
        redis.run::<()>(&["ZADD", "breaker:{shop}:replicas", &now.to_string(), &id]);
    }
    a.until_fleet("replicas", 200).await;
    let rows: Value = get(format!("{}{USER}", a.url)).await["by_replica"].take();
    assert_eq!(
        json!([rows.as_array().unwrap().len(), rows[0]["host"], rows[0]["state"]]),
        json!([200, "shop-7d9f-150", "open"])
    );
}
