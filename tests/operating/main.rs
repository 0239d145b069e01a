//! The admin routes and the dashboard.

mod api;
#[cfg(unix)]
mod dashboard;
mod incident;
mod keys;
mod outages;
mod page_truth;
mod priority;
mod prometheus;
mod server;
mod stream;
mod tenacity;

use std::collections::HashMap;

use breaker::admin::Admin;
use breaker::{Command, circuit_breaker, collapse};
use support::http::TOKEN;
use support::{Backend, Fault, serve};

const HOSTILE: &str = "<img src=x onerror=\"window.hacked=1\">/a\\b'\n%2F?#é";

#[circuit_breaker(
    group = "users",
    min_calls = 4,
    open_ms = 600_000,
    window_ms = 600_000,
    retry(max_attempts = 1)
)]
async fn fetch_user(word: &str) -> Result<usize, Fault> {
    Backend::new(word).run().await
}

#[circuit_breaker(group = "shards", key = host, min_calls = 1, open_ms = 600_000)]
async fn query(host: u32) -> Result<usize, Fault> {
    if host == 0 { Err(Fault::NotFound) } else { Ok(1) }
}

#[circuit_breaker(group = "disk", isolation = "thread", timeout_ms = 20_000)]
async fn read_all(ids: Vec<u8>) -> Result<HashMap<u8, u8>, Fault> {
    Ok(ids.into_iter().map(|id| (id, id)).collect())
}

#[collapse(batch = read_all)]
async fn read(id: u8) -> Result<u8, Fault>;

async fn play(script: &str) {
    for word in script.split(' ') {
        let _ = fetch_user(word).await;
    }
}

fn hostile_command() -> Command {
    Command::builder(HOSTILE, HOSTILE).build().unwrap()
}

/// The routes under a prefix, inside a router that has a state of its own.
async fn admin() -> String {
    let app =
        axum::Router::new().nest("/ops/breaker", Admin::new().token(TOKEN).router_with_state());
    serve(app.with_state(7_u8)).await + "/ops/breaker"
}
