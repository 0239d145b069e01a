//! Three replicas of one service, of which one cannot reach its backend.
//!
//! Start `redis-server`, then `cargo run --example fleet --features fleet [-- redis://127.0.0.1:6379]`.

use std::process::Stdio;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use breaker::admin::Admin;
use breaker::circuit_breaker;
use tokio::io::AsyncReadExt;
use tokio::time::sleep;

const REPLICAS: u32 = 3;

#[circuit_breaker(group = "payments", timeout_ms = 300)]
async fn charge_card(reachable: bool) -> Result<()> {
    sleep(Duration::from_millis(fastrand::u64(20..90))).await;
    ensure!(reachable, "no route to host");
    Ok(())
}

#[circuit_breaker(group = "catalog")]
async fn product() -> Result<()> {
    sleep(Duration::from_millis(fastrand::u64(2..15))).await;
    Ok(())
}

async fn replica(url: &str, number: u32, token: &str) -> Result<()> {
    let fleet = breaker::fleet::join(url, "example-shop").await?;
    if let Some(error) = fleet.status().error {
        println!("Replica {number} runs alone for now. {error}");
    }
    let address = Admin::new().token(token).fleet(fleet).serve("127.0.0.1:0").await?;
    println!("Replica {number} shows the fleet at http://{address}/");
    tokio::spawn(async move {
        loop {
            tokio::spawn(async move { tokio::join!(product(), charge_card(number != REPLICAS)) });
            sleep(Duration::from_millis(25)).await;
        }
    });
    // The pipe closes when the first process ends.
    tokio::io::stdin().read_to_end(&mut Vec::new()).await?;
    Ok(())
}

async fn start_replicas(url: &str) -> Result<()> {
    let token = format!("{:08x}", fastrand::u32(..));
    println!(
        "The admin token is {token}. A change on any page reaches all replicas. Ctrl-C ends it."
    );
    let mut replicas = Vec::new();
    for number in 1..=REPLICAS {
        let mut command = tokio::process::Command::new(std::env::current_exe()?);
        replicas
            .push(command.args([url, &number.to_string(), &token]).stdin(Stdio::piped()).spawn()?);
    }
    std::future::pending().await
}

#[tokio::main]
async fn main() -> Result<()> {
    match &std::env::args().skip(1).collect::<Vec<_>>()[..] {
        [] => start_replicas("redis://127.0.0.1:6379").await,
        [url] => start_replicas(url).await,
        [url, number, token] => replica(url, number.parse()?, token).await,
        _ => bail!("give the URL of Redis, or nothing"),
    }
}
