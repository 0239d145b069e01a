use breaker::testing::isolate;
use serde_json::json;
use support::http::{get, named, send, text};
use support::*;

use crate::rig::*;

#[tokio::test]
#[ignore = "needs redis-server"]
async fn any_replica_tells_why_anothers_circuit_is_open_and_has_the_fleets_charts() {
    let redis = Redis::running().await;
    let [a, b, c] = [(); 3].map(|()| redis.replica());
    for replica in [&b, &b, &c] {
        text(format!("{}/page/B", replica.url)).await;
    }
    a.set("probes", 3).await;
    let overview = async || send("GET", format!("{}/api/overview", a.url), "").await.1;
    eventually("all have reported", async || overview().await["changes"][0]["replicas"] == 3).await;
    let overview = overview().await;
    let user = named(overview["commands"].as_array().unwrap(), "fetch_user");
    assert_eq!(
        json!([user["role"], user["victims"], user["opening"]["reason"], user["opening"]["error"]]),
        json!(["cause", [{ "group": "web", "name": "page" }], "2 failed in a row", "busy"])
    );
    assert_eq!(
        json!([user["errors"][0]["count"], user["calls"]["failed"], user["overrides"]]),
        json!([3, 3, ["probes"]])
    );
    assert_eq!(overview["changes"].as_array().unwrap().len(), 1);
    assert!(!text(format!("{}/api/overview", a.url)).await.contains("busy"));

    let trends = async |of: &Replica| get(format!("{}/api/trends", of.url)).await;
    eventually("there are two rounds", async || trends(&a).await["times"][1].is_u64()).await;
    let seen = trends(&redis.replica()).await;
    assert!(
        seen["times"][1].as_u64().unwrap() - seen["times"][0].as_u64().unwrap() > 4000,
        "{seen}"
    );
    let point = &named(seen["commands"].as_array().unwrap(), "fetch_user")["points"][1];
    assert!(point[1].as_f64() > Some(0.0) && point[2] == point[1] && point[5] == 3, "{point}");
}

#[test]
#[ignore = "needs redis-server"]
fn reports_need_no_thread_of_the_blocking_pool() {
    with_a_full_blocking_pool(async {
        let (_isolation, redis) = (isolate(), Redis::running().await);
        let url = redis.url().replace("127.0.0.1", "localhost");
        let (other, fleet) = (redis.replica(), breaker::fleet::join(url, "shop").await.unwrap());
        other.until_fleet("replicas", 2).await;
        let own = serve(breaker::admin::Admin::new().fleet(fleet).router()).await;
        assert_eq!(get(format!("{own}/api/overview")).await["fleet"]["replicas"], 2);
    });
}
