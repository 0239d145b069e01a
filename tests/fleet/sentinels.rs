//! Finding the primary through sentinels that are stale, want a password, or give a host's name.

use breaker::testing::isolate;
use support::program::free_port;
use support::*;

use crate::rig::{PASSWORD, Redis, Replica};

/// Starts `redis`, also with TLS if there are arguments for that. Gives the port for replicas.
async fn start(redis: &mut Redis, tls: Option<&str>, more: &str) -> u16 {
    let port = tls.map_or(redis.port, |_| free_port());
    let tls = tls.map(|tls| format!(" {tls} --tls-port {port} --tls-replication yes"));
    redis
        .start_with(format!("--port {}{} {more}", redis.port, tls.unwrap_or_default()).trim())
        .await;
    port
}

/// With a quorum of two it never starts a failover.
async fn sentinel(host: &str, port: u16, tls: Option<&str>, more: &str) -> (Redis, u16) {
    let mut sentinel = Redis::stopped();
    let lines = format!(
        "sentinel resolve-hostnames yes\nsentinel announce-hostnames yes\nsentinel monitor main {host} {port} 2\n"
    );
    std::fs::write(sentinel.folder.path().join("sentinel.conf"), lines).unwrap();
    let port = start(&mut sentinel, tls, more).await;
    (sentinel, port)
}

#[tokio::test]
#[ignore = "needs redis-server and openssl"]
async fn a_stale_sentinel_that_answers_first_is_passed_over() {
    for scheme in ["redis", "rediss"] {
        let [mut primary, mut demoted] = [(); 2].map(|()| Redis::stopped());
        let tls = (scheme == "rediss").then(|| primary.make_certificates());
        let tls = tls.as_deref();
        let port = start(&mut primary, tls, "").await;
        let old = start(&mut demoted, tls, &format!("--replicaof 127.0.0.1 {port}")).await;
        let (_stale, near) = sentinel("127.0.0.1", old, tls, "").await;
        let (_right, right) = sentinel("127.0.0.1", port, tls, "").await;
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let far = listener.local_addr().unwrap().port();
        tokio::spawn(async move {
            while let Ok((mut client, _)) = listener.accept().await {
                tokio::spawn(async move {
                    sleep(400).await;
                    let mut server = tokio::net::TcpStream::connect(("127.0.0.1", right)).await?;
                    tokio::io::copy_bidirectional(&mut client, &mut server).await
                });
            }
        });
        let url = format!("{scheme}+sentinel://:{PASSWORD}@127.0.0.1:{near},127.0.0.1:{far}/main");
        let replica = Replica::start(&primary, &url, "shop");
        replica.until_fleet("connected", true).await;
        assert_eq!(replica.act("force-open").await.0, 200, "{scheme}: {}", replica.log());
    }
}

#[test]
#[ignore = "needs redis-server"]
fn a_hosts_name_from_a_sentinel_needs_no_thread_of_the_blocking_pool() {
    let (_isolation, mut runtime) = (isolate(), tokio::runtime::Builder::new_current_thread());
    runtime.enable_all().max_blocking_threads(1).build().unwrap().block_on(async {
        let primary = Redis::running().await;
        let (_sentinel, port) = sentinel("localhost", primary.port, None, "").await;
        let (_release, hung) = std::sync::mpsc::channel::<()>();
        tokio::task::spawn_blocking(move || hung.recv());
        let url = format!("redis+sentinel://:{PASSWORD}@127.0.0.1:{port}/main");
        let fleet = breaker::fleet::join(url, "shop").await.unwrap();
        eventually("it follows", async || fleet.status().error.is_none()).await;
    });
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_password_is_written_alike_for_the_primary_and_the_sentinels() {
    let mut primary = Redis::stopped();
    start(&mut primary, None, "--requirepass a+b/c").await;
    let (_sentinel, port) = sentinel("127.0.0.1", primary.port, None, "--requirepass d+e/f").await;
    let url = format!("redis+sentinel://:a+b%2Fc@127.0.0.1:{port}/main?sentinel_password=d+e%2Ff");
    Replica::start(&primary, &url, "shop").until_fleet("connected", true).await;
}
