//! A driver that blocks fills its own pool, and nothing else notices.

use std::time::{Duration, Instant};

use anyhow::Context;
use breaker::{Settings, circuit_breaker};

#[circuit_breaker(group = "mainframe", isolation = "thread", timeout_ms = 200)]
async fn stuck_query() -> anyhow::Result<()> {
    std::thread::sleep(Duration::from_secs(2));
    Ok(())
}

#[circuit_breaker(group = "disk", isolation = "thread")]
async fn quick_read() -> anyhow::Result<&'static str> {
    std::thread::sleep(Duration::from_millis(5));
    Ok("contents")
}

// One thread runs every task, so a body that blocked it would stop them all.
#[tokio::main(flavor = "current_thread")]
async fn main() -> anyhow::Result<()> {
    let pool = breaker::registry().pool("mainframe").context("the pool is not listed")?;
    pool.configure(Settings::new().max_concurrent(3))?;

    let began = Instant::now();
    let queries = (1..=5).map(async |number| {
        let outcome =
            stuck_query().await.map_or_else(|error| error.to_string(), |()| "done".into());
        println!("{:>4} ms  query {number}: {outcome}", began.elapsed().as_millis());
    });
    let read = async {
        let outcome = quick_read().await;
        println!("{:>4} ms  another pool: {outcome:?}", began.elapsed().as_millis());
    };
    tokio::join!(futures_util::future::join_all(queries), read);

    let metrics = pool.metrics();
    println!(
        "\nThe callers have left. {} bodies still hold their places on {} threads, and no more start.",
        metrics.running, metrics.threads,
    );
    Ok(())
}
