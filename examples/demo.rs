//! Calls a real HTTP backend through an overload and an outage, and prints what the library measured.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use anyhow::Context;
use axum::http::StatusCode;
use breaker::metrics::Counts;
use breaker::{Command, circuit_breaker};
use tokio::sync::{Semaphore, watch};
use tokio::time::{Instant, interval, sleep};

#[circuit_breaker(
    group = "shop",
    fallback = "list_price",
    timeout_ms = 400,
    max_concurrent = auto,
    window_ms = 2000,
    open_ms = 1500,
    retry(max_attempts = 2, delay_ms = 20)
)]
async fn price(client: &reqwest::Client, url: &str) -> reqwest::Result<String> {
    client.get(url).send().await?.error_for_status()?.text().await
}

fn list_price(_: &reqwest::Client, _: &str) -> String {
    "9.99".to_owned()
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Health {
    Healthy,
    /// Its workers can answer only half of the calls, and the rest queue.
    Overloaded,
    Slow,
    Down,
}

impl Health {
    fn is_outage(self) -> bool {
        matches!(self, Self::Slow | Self::Down)
    }
}

const SECONDS_OF: [(Health, u32); 6] = [
    (Health::Healthy, 3),
    (Health::Overloaded, 7),
    (Health::Healthy, 6),
    (Health::Slow, 4),
    (Health::Down, 3),
    (Health::Healthy, 4),
];
const CALLS_A_SECOND: u32 = 200;
const WORKERS: usize = 4;

/// Starts the backend. It counts the requests that reach it while it is slow or down.
async fn start_backend(
    health: watch::Receiver<Health>,
    burden: Arc<AtomicU64>,
) -> anyhow::Result<String> {
    let workers = Arc::new(Semaphore::new(WORKERS));
    let answer = async move || {
        let health = *health.borrow();
        burden.fetch_add(health.is_outage().into(), Ordering::Relaxed);
        let (millis, status) = match health {
            Health::Healthy => (fastrand::u64(5..15), StatusCode::OK),
            Health::Overloaded => (fastrand::u64(20..60), StatusCode::OK),
            Health::Slow => (2000, StatusCode::OK),
            Health::Down => (0, StatusCode::SERVICE_UNAVAILABLE),
        };
        // As a real backend does, it also works on requests whose callers have left.
        let workers = Arc::clone(&workers);
        let work = tokio::spawn(async move {
            let _worker = if health.is_outage() { None } else { workers.acquire().await.ok() };
            sleep(Duration::from_millis(millis)).await;
        });
        let _ = work.await;
        (status, "7.49")
    };
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    let url = format!("http://{}/price", listener.local_addr()?);
    let router = axum::Router::new().route("/price", axum::routing::get(answer));
    tokio::spawn(async { axum::serve(listener, router).await });
    Ok(url)
}

fn print_row(second: u64, health: Health, command: &Command, before: Counts) {
    let metrics = command.metrics();
    let now = metrics.totals;
    println!(
        "{second:>3}s  {:<10} {:<9} {:>5} {:>7} {:>9} {:>7} {:>8} {:>8} {:>5}ms {:>5}ms",
        format!("{health:?}").to_lowercase(),
        command.state(),
        metrics.max_concurrent.map_or("-".to_owned(), |limit| limit.to_string()),
        now.successes - before.successes,
        now.fallback_successes - before.fallback_successes,
        now.failures - before.failures,
        now.timeouts - before.timeouts,
        now.short_circuited + now.rejected - before.short_circuited - before.rejected,
        metrics.latency.p50.as_millis(),
        metrics.latency.p99.as_millis(),
    );
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let (health, burden) = (watch::Sender::new(Health::Healthy), Arc::<AtomicU64>::default());
    let url = start_backend(health.subscribe(), Arc::clone(&burden)).await?;
    let client = reqwest::Client::builder().no_proxy().build()?;
    let command = breaker::registry().get("shop", "price").context("the command is not listed")?;

    println!("{CALLS_A_SECOND} calls a second to {url}\n");
    println!(
        "time  backend    circuit   limit answers fallbacks  errors timeouts  refused     p50     p99"
    );
    let (began, mut pace) = (Instant::now(), interval(Duration::from_secs(1) / CALLS_A_SECOND));
    let (mut calls, mut spared) = (tokio::task::JoinSet::new(), 0);
    pace.tick().await;
    for phase in
        SECONDS_OF.into_iter().flat_map(|(phase, seconds)| (0..seconds).map(move |_| phase))
    {
        health.send_replace(phase);
        let before = command.metrics().totals;
        for _ in 0..CALLS_A_SECOND {
            let (client, url) = (client.clone(), url.clone());
            calls.spawn(async move { price(&client, &url).await });
            pace.tick().await;
        }
        print_row(began.elapsed().as_secs(), phase, &command, before);
        if phase.is_outage() {
            spared += command.metrics().totals.short_circuited - before.short_circuited;
        }
    }

    let results = calls.join_all().await;
    println!(
        "\n{} of {} callers got a price, {} of them from the fallback.",
        results.iter().filter(|result| result.is_ok()).count(),
        results.len(),
        command.metrics().totals.fallback_successes,
    );
    println!(
        "The failing backend got {} requests and was spared {spared}. The circuit is {} again.",
        burden.load(Ordering::Relaxed),
        command.state(),
    );
    Ok(())
}
