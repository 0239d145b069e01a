//! A primary that is demoted or killed: behind a stable address, under Sentinel and in a cluster.

use support::program::free_port;
use support::*;

use crate::proxy::Proxy;
use crate::rig::{OVERRIDES, PASSWORD, REFUSED, Redis, Replica};

async fn until_in_step(standby: &Redis) {
    eventually("the standby is in step", async || {
        standby.run::<String>(&["INFO", "replication"]).contains("master_link_status:up")
    })
    .await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn replicas_leave_a_node_that_has_been_demoted() {
    let (old, new) = (Redis::running().await, Redis::running().await);
    let proxy = Proxy::to(old.port);
    let [a, b] = [(); 2].map(|()| Replica::start(&old, &proxy.url, "shop"));
    a.set("probes", 2).await;
    proxy.switch_to(new.port);
    // It cannot reach the new primary, so it goes on serving what it has.
    old.run::<()>(&["REPLICAOF", "127.0.0.1", &free_port().to_string()]);
    assert_eq!(a.set("open_ms", 7).await.0, 200);
    b.until_setting("open_ms", 7).await;
    new.replica().until_setting("probes", 2).await;

    let stuck = old.replica();
    assert_eq!(stuck.setting("probes").await, 2);
    assert_contains!(stuck.fleet().await["error"], "read only");
}

/// A server that also has a port for TLS, if there are arguments for that. Returns the port for replicas.
async fn start(redis: &mut Redis, tls: Option<&str>, more: &str) -> u16 {
    let port = if tls.is_some() { free_port() } else { redis.port };
    let tls = tls
        .map(|tls| format!(" {tls} --tls-port {port} --tls-replication yes"))
        .unwrap_or_default();
    redis.start_with(format!("--port {}{tls} {more}", redis.port).trim()).await;
    port
}

/// `standby` has missed the last write when `primary` is killed.
async fn survives_the_death_of(primary: &mut Redis, standby: &Redis, [a, b]: [Replica; 2]) {
    assert_eq!(a.set("fleet_rate_per_sec", 100).await.0, 200, "{}", a.log());
    a.until_fleet("replicas", 2).await;
    eventually("the rate is shared", async || b.user().await["rate_limit"] == 50.0).await;
    standby.run::<()>(&["CONFIG", "SET", "masterauth", "wrong"]);
    primary.run::<()>(&["CLIENT", "KILL", "TYPE", "replica"]);
    assert_eq!(a.act("force-open").await.0, 200);
    primary.server = None;

    eventually("the standby has taken over", async || {
        standby.run::<String>(&["INFO", "replication"]).contains("role:master")
    })
    .await;
    a.until_fleet("connected", true).await;
    eventually("the lost write is back", async || standby.run::<u32>(&["HLEN", OVERRIDES]) == 2)
        .await;
    assert_eq!(b.set("probes", 2).await.0, 200, "{}", b.log());
    a.until_setting("probes", 2).await;
    assert_eq!(b.call("S").await, REFUSED);
    assert!(!(a.log() + &b.log()).contains(PASSWORD));
}

#[tokio::test]
#[ignore = "needs redis-server and openssl"]
async fn sentinel_names_the_next_primary() {
    for scheme in ["redis", "rediss"] {
        let [mut primary, mut standby, mut sentinel] = [(); 3].map(|()| Redis::stopped());
        let tls = (scheme == "rediss").then(|| primary.make_certificates());
        let port = start(&mut primary, tls.as_deref(), "").await;
        start(&mut standby, tls.as_deref(), &format!("--replicaof 127.0.0.1 {port}")).await;
        until_in_step(&standby).await;
        let watched = format!(
            "sentinel monitor main 127.0.0.1 {port} 1\nsentinel auth-pass main {PASSWORD}\nsentinel down-after-milliseconds main 1000\n"
        );
        std::fs::write(sentinel.folder.path().join("sentinel.conf"), watched).unwrap();
        let own = if tls.is_some() { "s3ntinel" } else { PASSWORD };
        let asked = start(&mut sentinel, tls.as_deref(), &format!("--requirepass {own}")).await;
        let query = if tls.is_some() { "?sentinel_password=s3ntinel" } else { "" };
        let url = |name: &str| {
            format!(
                "{scheme}+sentinel://:{PASSWORD}@127.0.0.1:{},127.0.0.1:{asked}/{name}{query}",
                free_port()
            )
        };

        let error = Replica::start(&primary, &url("other"), "shop").fleet().await["error"].take();
        assert_contains!(error, "name");
        let replicas = [(); 2].map(|()| Replica::start(&primary, &url("main"), "shop"));
        survives_the_death_of(&mut primary, &standby, replicas).await;
    }
}

#[tokio::test]
#[ignore = "needs redis-server and openssl"]
async fn a_cluster_moves_on_even_from_the_only_node_in_the_url() {
    for scheme in ["redis", "rediss"] {
        let mut nodes = [(); 4].map(|()| Redis::stopped());
        let tls = (scheme == "rediss").then(|| nodes[0].make_certificates() + " --tls-cluster yes");
        let mut ports = Vec::new();
        for node in &mut nodes {
            let bus = free_port();
            let more =
                format!("--cluster-enabled yes --cluster-port {bus} --cluster-node-timeout 1000");
            ports
                .push([start(node, tls.as_deref(), &more).await, bus].map(|port| port.to_string()));
        }
        // The first gets the slots around ours, and the last stands by for it.
        let ours = nodes[0].run::<u32>(&["CLUSTER", "KEYSLOT", "shop"]);
        for (node, (from, to)) in nodes.iter().zip([(ours, ours), (0, ours - 1), (ours + 1, 16383)])
        {
            node.run::<()>(&["CLUSTER", "ADDSLOTSRANGE", &from.to_string(), &to.to_string()]);
        }
        for [port, bus] in &ports[1..] {
            nodes[0].run::<()>(&["CLUSTER", "MEET", "127.0.0.1", port, bus]);
        }
        let all_say = |words: &[&str], text: &str| {
            nodes.iter().all(|node| node.run::<String>(words).contains(text))
        };
        eventually("they have met", async || all_say(&["CLUSTER", "INFO"], "cluster_state:ok"))
            .await;
        nodes[3].run::<()>(&[
            "CLUSTER",
            "REPLICATE",
            &nodes[0].run::<String>(&["CLUSTER", "MYID"]),
        ]);
        until_in_step(&nodes[3]).await;
        eventually("all know the standby", async || all_say(&["CLUSTER", "NODES"], "slave")).await;

        nodes.iter().for_each(Redis::add_the_manuals_user);
        let url = |seeds: &[usize]| {
            let hosts: Vec<_> =
                seeds.iter().map(|at| format!("127.0.0.1:{}", ports[*at][0])).collect();
            format!("{scheme}+cluster://breaker:secret@{}", hosts.join(","))
        };
        let replicas = [url(&[0]), url(&[0, 1])].map(|url| Replica::start(&nodes[0], &url, "shop"));
        let [primary, _, _, standby] = &mut nodes;
        survives_the_death_of(primary, standby, replicas).await;
    }
}
