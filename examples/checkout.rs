//! A flood of prefetches hits a real server, at three times what its CPU can do. The checkouts are served.

use std::time::{Duration, Instant};

use axum::Router;
use axum::routing::get;
use breaker::http::ServerLayer;
use breaker::{Command, Priority};
use tokio::net::TcpListener;
use tokio::runtime::Builder;
use tokio::task::JoinSet;

/// With one worker, the server can answer 100 requests a second.
const WORK: Duration = Duration::from_millis(10);
const REQUESTS_A_SECOND: u32 = 300;
const SECONDS: u32 = 6;
/// One request in so many is a checkout.
const CHECKOUT_EVERY: u32 = 10;

async fn work() {
    let began = Instant::now();
    while began.elapsed() < WORK {}
}

fn shop() -> Router {
    Router::new().route("/checkout", get(work)).route("/prefetch", get(work))
}

fn protected_shop() -> anyhow::Result<Router> {
    let command = Command::builder("shop", "requests").max_concurrent("auto").build()?;
    Ok(shop().layer(ServerLayer::new(command).priority(|request| match request.uri.path() {
        "/checkout" => Priority::Critical,
        _ => Priority::Low,
    })))
}

/// Each client waits for a second at most.
async fn flood(url: &str) -> anyhow::Result<()> {
    let client = reqwest::Client::builder().no_proxy().timeout(Duration::from_secs(1)).build()?;
    let mut ticks = tokio::time::interval(Duration::from_secs(1) / REQUESTS_A_SECOND);
    let mut requests = JoinSet::new();
    for number in 0..SECONDS * REQUESTS_A_SECOND {
        ticks.tick().await;
        let path = if number % CHECKOUT_EVERY == 0 { "checkout" } else { "prefetch" };
        let request = client.get(format!("{url}/{path}")).send();
        requests
            .spawn(async move { (path, request.await.is_ok_and(|it| it.status().is_success())) });
    }
    let ends = requests.join_all().await;
    for path in ["checkout", "prefetch"] {
        let count = |is_served| ends.iter().filter(|end| **end == (path, is_served)).count();
        println!("  {path}: {} served, {} not", count(true), count(false));
    }
    Ok(())
}

fn main() -> anyhow::Result<()> {
    let clients = Builder::new_current_thread().enable_all().build()?;
    for (name, app) in [("With no protection:", shop()), ("With ServerLayer:", protected_shop()?)] {
        let server = Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
        let listener = server.block_on(TcpListener::bind("127.0.0.1:0"))?;
        let url = format!("http://{}", listener.local_addr()?);
        server.spawn(async { axum::serve(listener, app).await });
        println!("{name}");
        clients.block_on(flood(&url))?;
    }
    Ok(())
}
