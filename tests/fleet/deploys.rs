//! Builds that differ, on one Redis.

use serde_json::{Value, json};
use support::browser::Browser;
use support::http::{TOKEN, get, named, text};
use support::*;

use crate::rig::{OVERRIDES, REFUSED, Redis, Replica, USER, field};

const PAGE: &str = "/api/commands/web/page";

async fn overrides(replica: &Replica) -> Vec<String> {
    let all = get(format!("{}/api/overrides", replica.url)).await;
    let line = |each: &Value| {
        format!("{} {} {} {}", each["name"], each["setting"], each["value"], each["in_use"])
            .replace('"', "")
    };
    all.as_array().unwrap().iter().map(line).collect()
}

fn record(redis: &Redis, setting: &str) -> Value {
    let stored = redis.run::<Option<String>>(&["HGET", OVERRIDES, &field(setting)]);
    stored.map_or(Value::Null, |text| serde_json::from_str(&text).unwrap())
}

#[tokio::test]
#[ignore = "needs redis-server, chromium and chromedriver"]
async fn a_command_of_other_builds_can_be_steered_also_after_the_last_has_gone() {
    let redis = Redis::running().await;
    let [has_it, lacks_it] = [(); 2].map(|()| redis.replica());
    let page = async |replica: &Replica| text(format!("{}/page/S", replica.url)).await;
    assert_eq!(lacks_it.send("POST", &format!("{PAGE}/force-open"), Value::Null).await.0, 404);
    page(&has_it).await;
    let browser = Browser::open(&lacks_it.url).await;
    browser.wait_for("#commands", "page").await;
    browser.evaluate("location.hash = '#commands/web/page'").await;
    browser.wait_for("#scope", "This replica does not").await;
    browser.fill("#token", TOKEN).await;
    browser.click("[data-action=force-open]").await;
    browser.wait_for("#outcome", "for the whole fleet").await;
    eventually("it refuses", async || page(&has_it).await.contains("forced open")).await;
    let (status, detail) =
        lacks_it.send("PATCH", &format!("{PAGE}/settings"), json!({ "probes": 2 })).await;
    assert_eq!(
        (status, &named(detail["settings"].as_array().unwrap(), "probes")["value"]),
        (200, &json!("2"))
    );
    assert_eq!(
        lacks_it.send("PATCH", &format!("{PAGE}/settings"), json!({ "probes": 0 })).await.0,
        400
    );

    drop(has_it);
    browser.wait_for("#overrides", "no replica has it").await;
    assert_eq!(overrides(&lacks_it).await, ["page force open false", "page probes 2 false"]);
    eventually("its panel has closed", async || {
        browser.evaluate("document.querySelector('dialog').open").await == false
    })
    .await;
    browser.click("[aria-label='Clear force of web/page']").await;
    browser.wait_for("#overrides-outcome", "Cleared force").await;
    assert_eq!(page(&redis.replica()).await, "Ok(1)");
    assert_eq!(lacks_it.send("DELETE", &format!("{PAGE}/settings"), Value::Null).await.0, 200);
    assert_eq!(overrides(&lacks_it).await, [""; 0]);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn records_of_a_later_build_supersede_are_put_back_and_can_be_changed() {
    let redis = Redis::running().await;
    let a = redis.replica();
    a.set("probes", 2).await;
    let later = json!({ "v": 1, "at": record(&redis, "probes")["at"].as_u64().unwrap() + 1, "value": "some", "by": "ops" });
    let long_cleared = json!({ "v": 1, "at": 1, "value": null });
    for (setting, record) in [("probes", &later), ("novel", &later), ("former", &long_cleared)] {
        redis.run::<()>(&["HSET", OVERRIDES, &field(setting), &record.to_string()]);
    }
    a.until_setting("probes", 1).await;
    eventually("the old one is collected", async || record(&redis, "former").is_null()).await;
    redis.run::<()>(&["FLUSHALL"]);
    eventually("both are back", async || record(&redis, "novel") == later).await;
    assert_eq!(record(&redis, "probes"), later);

    let statuses =
        [a.set("probes", 3).await.0, a.set("novel", "more").await.0, a.set("novle", 1).await.0];
    assert_eq!(statuses, [200, 200, 400]);
    assert_eq!(overrides(&a).await, ["fetch_user novel more true", "fetch_user probes 3 true"]);
    assert_eq!(a.send("DELETE", &format!("{USER}/settings/novel"), Value::Null).await.0, 200);
    a.until_fleet("skipped", json!([])).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn only_what_exists_is_cleared_and_cleared_settings_block_no_write() {
    let redis = Redis::running().await;
    let a = redis.replica();
    let _ = (a.set("probes", 2).await, a.set("window_calls", Value::Null).await);
    assert_eq!(a.send("DELETE", &format!("{USER}/settings"), Value::Null).await.0, 200);
    assert_eq!(redis.run::<Vec<String>>(&["HKEYS", OVERRIDES]), [field("probes")]);
    assert_eq!(a.setting("probes").await, 1);

    let cleared = record(&redis, "probes").to_string();
    let fields: Vec<_> =
        (1..10_000).map(|n| json!(["command", "a", n.to_string(), "probes"]).to_string()).collect();
    let pairs = fields.iter().flat_map(|field| [&**field, &*cleared]);
    redis.run::<()>(&["HSET", OVERRIDES].into_iter().chain(pairs).collect::<Vec<_>>());
    assert_eq!(a.act("force-open").await.0, 200);
}

#[tokio::test]
#[ignore = "needs redis-server and the repository's history"]
async fn released_replicas_and_todays_steer_each_other() {
    for release in releases() {
        steer_each_other(release).await;
    }
}

async fn steer_each_other(release: &str) {
    let built =
        std::process::Command::new("../.ci/released-replica").arg(release).output().unwrap();
    assert!(built.status.success(), "{}", String::from_utf8_lossy(&built.stderr));
    let (program, mut redis) = (String::from_utf8(built.stdout).unwrap(), Redis::running().await);
    let old = Replica::of_build(program.trim(), &redis, &redis.url(), "shop");
    let _ = (old.set("timeout_ms", json!([50, 500])).await, old.set("probes", 2).await);
    let new = redis.replica();
    assert_eq!(
        [new.setting("timeout_ms").await, new.setting("probes").await],
        [json!([50, 500]), json!(2)]
    );

    for (writer, other) in [(&old, &new), (&new, &old)] {
        writer.act("force-open").await;
        eventually("it refuses", async || other.call("S").await == REFUSED).await;
        writer.set("force", Value::Null).await;
        other.until_setting("force", "off").await;
        let _ = (other.call("F").await, other.call("F").await);
        eventually("the writer sees it open", async || writer.user().await["replicas_open"] == 1)
            .await;
        writer.act("reset").await;
        eventually("it has closed", async || other.call("S").await == "Ok(1)").await;
        writer.set("min_calls", 999).await;
        other.until_setting("min_calls", 999).await;
        writer.send("DELETE", &format!("{USER}/settings"), Value::Null).await;
        other.until_setting("min_calls", 1000).await;
    }
    for replica in [&old, &new] {
        replica.until_fleet("replicas", 2).await;
        assert!(!replica.log().contains("skipped in Redis"), "{}", replica.log());
    }

    let _ = (new.set("fleet_rate_per_sec", 50).await, new.set("open_ms", 7).await);
    old.until_setting("open_ms", 7).await;
    drop(new);
    redis.server = None;
    redis.start().await;
    redis.replica().until_setting("open_ms", 7).await;
}
