use std::process::Command;

use breaker::fleet::{Error, join};
use serde_json::json;
use support::*;

use crate::rig::{PASSWORD, REFUSED, Redis, Replica};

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
    assert_eq!(join("redis://127.0.0.1:1", "a}:b").await.unwrap_err(), Error::InvalidService);
}

#[tokio::test]
#[ignore = "needs redis-server and openssl"]
async fn tls_works_and_checks_the_certificate() {
    let mut redis = Redis::stopped();
    let new_key = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2";
    for arguments in [
        format!("{new_key} -subj /CN=ca -keyout ca.key -out ca.pem"),
        format!(
            "{new_key} -subj /CN=redis -keyout redis.key -out redis.pem -CA ca.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE"
        ),
    ] {
        assert!(
            Command::new("openssl")
                .args(arguments.split(' '))
                .current_dir(redis.folder.path())
                .output()
                .unwrap()
                .status
                .success()
        );
    }
    redis.start_with(&format!("--port 0 --tls-port {} --tls-cert-file redis.pem --tls-key-file redis.key --tls-auth-clients no", redis.port)).await;
    let url = redis.url().replace("redis:", "rediss:");
    let [a, b] = [(); 2].map(|()| Replica::start(&redis, &url, "shop"));
    assert_eq!(a.act("force-open").await.0, 200);
    eventually("the other refuses", async || b.call("S").await == REFUSED).await;

    let by_another_name = Replica::start(&redis, &url.replace("127.0.0.1", "localhost"), "shop");
    assert_contains!(by_another_name.fleet().await["error"], "certificate");
}
