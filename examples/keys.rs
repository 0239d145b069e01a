//! One dead shard of three takes 60% of the traffic: one circuit for all, and one for each.

use anyhow::Context;
use breaker::circuit_breaker;

const TRAFFIC: [&str; 5] = ["db-1", "db-2", "db-1", "db-3", "db-1"];
const ROUNDS: usize = 200;

fn query(host: &str) -> anyhow::Result<()> {
    anyhow::ensure!(host != "db-1", "{host} refuses connections");
    Ok(())
}

#[circuit_breaker]
fn one_circuit(host: &str) -> anyhow::Result<()> {
    query(host)
}

#[circuit_breaker(group = "shards", key = host)]
fn circuit_for_each(host: &str) -> anyhow::Result<()> {
    query(host)
}

fn answers(call: fn(&str) -> anyhow::Result<()>) -> usize {
    TRAFFIC.repeat(ROUNDS).into_iter().filter(|host| call(host).is_ok()).count()
}

fn main() -> anyhow::Result<()> {
    println!("The healthy shards can answer {} calls.", answers(query));
    println!("With one circuit they answer {}.", answers(one_circuit));
    println!("With `key = host` they answer {}:", answers(circuit_for_each));
    let command = breaker::registry().get("shards", "circuit_for_each").context("not listed")?;
    for (host, state) in command.keys() {
        println!("  {host} is {state}");
    }
    Ok(())
}
