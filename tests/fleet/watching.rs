use serde_json::json;
use support::*;

use crate::rig::{REFUSED, Redis};

#[tokio::test]
#[ignore = "needs redis-server"]
async fn one_write_watches_the_fleet_and_the_report_is_its_sum() {
    let redis = Redis::running().await;
    let replicas = [(); 2].map(|()| redis.replica());
    replicas[0].set("enforce", false).await;
    for replica in &replicas {
        replica.until_setting("enforce", false).await;
        for word in ["F", "F", "F", "S"] {
            assert_ne!(replica.call(word).await, REFUSED);
        }
    }
    let [a, b] = &replicas;
    eventually("both have published", async || b.user().await["watch"]["calls"] == 8).await;
    let user = b.user().await;
    let (watch, circuit) = (&user["watch"], &user["watch"]["rules"][0]);
    assert_eq!(
        json!([user["replicas_open"], watch["replicas"], circuit["succeeded"], circuit["failed"]]),
        json!([0, 2, 2, 2])
    );

    b.set("enforce", true).await;
    eventually("both enforce", async || a.user().await["watch"].is_null()).await;
    a.call("F").await;
    a.call("F").await;
    assert_eq!(a.call("S").await, REFUSED);
}
