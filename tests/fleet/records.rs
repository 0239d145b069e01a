//! The stored format. What version 1 wrote must be read by every later version.

use serde_json::{Value, json};
use support::*;

use crate::rig::{OVERRIDES, REFUSED, Redis, field};

fn publish(redis: &Redis, replica: &str, record: &str) {
    redis.run::<()>(&["SET", &format!("breaker:{{shop}}:replica:{replica}"), record]);
    redis.run::<()>(&["ZADD", "breaker:{shop}:replicas", "+inf", replica]);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn version_1_is_read_and_written() {
    let redis = Redis::running().await;
    redis.run::<()>(&[
        "HSET",
        OVERRIDES,
        &field("timeout_ms"),
        r#"{"v":1,"at":1,"value":"[50, 500]"}"#,
        &field("force"),
        r#"{"v":1,"at":1,"value":"open"}"#,
    ]);
    redis.run::<()>(&["LPUSH", "breaker:{shop}:history", r#"{"v":1,"at":1,"replica":"old","target":"command users/fetch_user","change":"force = open"}"#]);
    publish(&redis, "old", include_str!("metrics-v1.json"));

    let replica = redis.replica();
    let user = replica.user().await;
    assert_eq!(
        json!([
            user["replicas"],
            user["window"]["successes"],
            user["totals"]["timeouts"],
            user["latency_ms"]["p50"]
        ]),
        json!([2, 5, 9, 10.223])
    );
    assert_eq!(
        (replica.call("S").await, replica.setting("timeout_ms").await),
        (REFUSED.into(), json!([50, 500]))
    );
    assert_eq!(replica.fleet().await["history"][0]["replica"], "old");

    replica.set("probes", 2).await;
    let mut written: Value =
        serde_json::from_str(&redis.run::<String>(&["HGET", OVERRIDES, &field("probes")])).unwrap();
    assert!(written["at"].take().is_u64());
    assert_eq!(written, json!({ "v": 1, "at": null, "value": "2" }));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_corrupt_or_newer_record_is_reported_skipped_and_left_alone() {
    let redis = Redis::running().await;
    let replica = redis.replica();
    replica.set("probes", 2).await;
    let bad = [
        ("probes", "{\"v\":1,\"at\"", "is corrupt"),
        ("min_calls", r#"{"v":1,"at":1}"#, "missing field"),
        ("timeout_ms", r#"{"v":2,"at":1,"value":"7"}"#, "format version 2"),
        ("open_ms", r#"{"v":1,"at":1,"value":"-1"}"#, "`open_ms` must be"),
        ("hedge_ms", r#"{"v":1,"at":1,"value":"7"}"#, "names nothing"),
    ];
    bad.iter()
        .for_each(|(setting, record, _)| redis.run(&["HSET", OVERRIDES, &field(setting), record]));
    publish(&redis, "newer", r#"{"v":2}"#);
    publish(
        &redis,
        "absurd",
        &include_str!("metrics-v1.json")
            .replace("\"successes\": 5", &format!("\"successes\": {}", u64::MAX)),
    );
    eventually("all are reported", async || {
        replica.fleet().await["skipped"].as_array().unwrap().len() == 6
    })
    .await;

    let (status, answer) = replica.set("timeout_ms", 9).await;
    assert_eq!((status, replica.set("max_queued", 3).await.0), (503, 200));
    assert_contains!(answer["error"], "format version 2", "not overwritten");
    assert_eq!([replica.setting("probes").await, replica.setting("timeout_ms").await], [2, 5000]);
    for (setting, record, why) in bad {
        assert_contains!(replica.fleet().await["skipped"], why);
        assert_contains!(replica.log(), why);
        assert_eq!(redis.run::<String>(&["HGET", OVERRIDES, &field(setting)]), record);
    }
    assert_eq!(
        support::http::first_round(format!("{}/hystrix.stream", replica.url)).await[0]["reportingHosts"],
        2
    );
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_setting_that_was_cleared_long_ago_is_removed() {
    let redis = Redis::running().await;
    redis.run::<()>(&[
        "HSET",
        OVERRIDES,
        &field("probes"),
        r#"{"v":1,"at":1,"value":null}"#,
        &field("open_ms"),
        r#"{"v":1,"at":1,"value":"7"}"#,
    ]);
    let _replica = redis.replica();
    eventually("it is gone", async || {
        redis.run::<Vec<String>>(&["HKEYS", OVERRIDES]) == [field("open_ms")]
    })
    .await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_corrupt_record_is_replaced_by_a_write_or_a_clear() {
    let redis = Redis::running().await;
    for (setting, record) in [("probes", "{"), ("min_calls", ""), ("open_ms", r#"{"v":1,"at":1}"#)]
    {
        redis.run::<()>(&["HSET", OVERRIDES, &field(setting), record]);
    }
    let (replica, settings) = (redis.replica(), format!("{}/settings", crate::rig::USER));
    let until_skipped = async |count| {
        let is_so = async || replica.fleet().await["skipped"].as_array().unwrap().len() == count;
        eventually("so many are skipped", is_so).await;
    };
    until_skipped(3).await;
    assert_eq!(replica.send("DELETE", &format!("{settings}/probes"), Value::Null).await.0, 200);
    until_skipped(2).await;
    assert_eq!(
        (replica.set("min_calls", 7).await.0, replica.setting("min_calls").await),
        (200, json!(7))
    );
    until_skipped(1).await;
    assert_eq!(replica.send("DELETE", &settings, Value::Null).await.0, 200);
    until_skipped(0).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_corrupt_record_is_listed_and_cleared_whatever_it_names() {
    let (redis, user) = (Redis::running().await, crate::rig::USER);
    let of_nobody = field("probes").replace(user.rsplit('/').next().unwrap(), "gone");
    for field in [field("new_thing"), field("force:eu"), of_nobody] {
        redis.run::<()>(&["HSET", OVERRIDES, &field, "{"]);
    }
    let replica = redis.replica();
    let gone = format!("{}/gone/settings/probes", user.rsplit_once('/').unwrap().0);
    let until_listed = async |count| {
        let is_so = async || {
            replica.send("GET", "/api/overrides", Value::Null).await.1.as_array().unwrap().len()
                == count
        };
        eventually("so many are listed", is_so).await;
    };
    for (listed, method, path) in [
        (3, "DELETE", format!("{user}/settings/new_thing")),
        (2, "DELETE", gone),
        (1, "POST", format!("{user}/reset")),
    ] {
        until_listed(listed).await;
        assert_eq!(replica.send(method, &path, Value::Null).await.0, 200, "{path}");
    }
    until_listed(0).await;
}
