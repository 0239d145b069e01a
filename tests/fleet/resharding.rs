//! A cluster that moves the service's slot from one node to another, key by key.

use breaker::Command;
use breaker::testing::isolate;
use support::program::free_port;
use support::*;

use crate::rig::{PASSWORD, Redis, Replica};

#[tokio::test]
#[ignore = "needs redis-server"]
async fn the_fleet_is_steered_and_seen_at_each_step_and_stops_no_step() {
    let (_isolation, mut nodes) = (isolate(), [(); 2].map(|()| Redis::stopped()));
    let buses = [(); 2].map(|()| free_port().to_string());
    for (node, bus) in nodes.iter_mut().zip(&buses) {
        node.start_with(&format!(
            "--port {} --cluster-enabled yes --cluster-port {bus}",
            node.port
        ))
        .await;
        node.add_the_manuals_user();
    }
    let ([from, to], port) = (&nodes, nodes[1].port.to_string());
    from.run::<()>(&["CLUSTER", "ADDSLOTSRANGE", "0", "16383"]);
    from.run::<()>(&["CLUSTER", "MEET", "127.0.0.1", &port, &buses[1]]);
    let is_ok = |node: &Redis| node.run::<String>(&["CLUSTER", "INFO"]).contains("state:ok");
    eventually("they have met", async || nodes.iter().all(is_ok)).await;

    let url = format!("redis+cluster://breaker:secret@127.0.0.1:{}", from.port);
    let leasing = |name| Command::builder("g", name).fleet_rate_per_sec(100).build().unwrap();
    let _commands = ["a", "b", "c", "d", "e", "f", "g", "h"].map(leasing);
    let fleet = breaker::fleet::join(&url, "shop").await.unwrap();
    let [a, b] = [(); 2].map(|()| Replica::start(from, &url, "shop"));
    let mut probes = 1;
    let mut steer = async || {
        probes += 1;
        let (status, answer) = a.set("probes", probes).await;
        assert_eq!(status, 200, "{answer}");
        b.until_setting("probes", probes).await;
        b.until_fleet("replicas", 3).await;
        assert_eq!(fleet.status().error, None);
        assert_eq!(fleet.history().await.unwrap().len(), probes as usize - 1);
    };
    steer().await;

    let slot = from.run::<u32>(&["CLUSTER", "KEYSLOT", "shop"]).to_string();
    let [source, target] = [from, to].map(|node| node.run::<String>(&["CLUSTER", "MYID"]));
    to.run::<()>(&["CLUSTER", "SETSLOT", &slot, "IMPORTING", &source]);
    from.run::<()>(&["CLUSTER", "SETSLOT", &slot, "MIGRATING", &target]);
    steer().await;
    while let Some(key) = from.run::<Vec<String>>(&["CLUSTER", "GETKEYSINSLOT", &slot, "1"]).pop() {
        // It fails if the target has a copy of the key.
        from.run::<()>(&["MIGRATE", "127.0.0.1", &port, &key, "0", "5000", "AUTH", PASSWORD]);
        steer().await;
    }
    [to, from].iter().for_each(|node| node.run(&["CLUSTER", "SETSLOT", &slot, "NODE", &target]));
    steer().await;
}
