//! Pages that each look up many authors: the request cache and a collapser save backend calls.

use std::collections::HashMap;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use breaker::request::Scope;
use breaker::{circuit_breaker, collapse, request_scope};
use futures_util::future::try_join_all;

const PAGES: u64 = 20;
const COMMENTS_A_PAGE: u64 = 30;

static BACKEND_CALLS: AtomicUsize = AtomicUsize::new(0);

#[circuit_breaker]
async fn load_names(ids: Vec<u64>) -> anyhow::Result<HashMap<u64, String>> {
    BACKEND_CALLS.fetch_add(1, Ordering::Relaxed);
    tokio::time::sleep(Duration::from_millis(15)).await;
    Ok(ids.into_iter().map(|id| (id, format!("user {id}"))).collect())
}

#[collapse(batch = "load_names", delay_ms = 5)]
async fn load_name(id: u64) -> anyhow::Result<String>;

#[circuit_breaker(cache)]
async fn author(id: u64) -> anyhow::Result<String> {
    load_name(id).await
}

/// Renders one page, and returns its request log.
async fn page(number: u64) -> anyhow::Result<String> {
    try_join_all((0..COMMENTS_A_PAGE).map(|comment| author(number + comment % 8))).await?;
    Ok(Scope::current().map(|scope| scope.log().to_string()).unwrap_or_default())
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let logs = try_join_all((0..PAGES).map(|number| request_scope(page(number)))).await?;
    println!("The log of one request:\n  {}\n", logs[0]);

    let registry = breaker::registry();
    let hits: u64 =
        registry.commands().iter().map(|command| command.metrics().totals.cache_hits).sum();
    let collapsed: u64 = registry.collapsers().iter().map(|each| each.metrics().totals.calls).sum();
    let (lookups, calls) = (PAGES * COMMENTS_A_PAGE, BACKEND_CALLS.load(Ordering::Relaxed) as u64);
    println!(
        "{lookups} lookups: the cache answered {hits}, and the other {collapsed} went into batches."
    );
    println!("The backend got {calls} calls, which saved {}.", lookups - calls);
    Ok(())
}
