//! A small shop with misbehaving backends, and the dashboard that shows them.

use std::collections::HashMap;
use std::sync::LazyLock;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use breaker::admin::Admin;
use breaker::{Settings, circuit_breaker, collapse, request_scope};
use tokio::time::{Instant, sleep};

static OPENED: LazyLock<Instant> = LazyLock::new(Instant::now);

/// Whether it is between second `from` and second `to` of the minute.
fn during(from: u64, to: u64) -> bool {
    (from..to).contains(&(OPENED.elapsed().as_secs() % 60))
}

/// A backend with a long tail of latency, which fails this share of its calls.
async fn backend(usual_ms: f64, failing: f64) -> Result<()> {
    sleep(Duration::from_secs_f64(usual_ms / 1000.0 * (0.6 - 0.5 * (1.0 - fastrand::f64()).ln())))
        .await;
    if fastrand::f64() < failing { Err(anyhow!("503 Service Unavailable")) } else { Ok(()) }
}

fn nothing() {}

#[circuit_breaker(group = "catalog", timeout_ms = 300, cache)]
async fn product(id: u32) -> Result<u32> {
    backend(8.0, 0.0).await.map(|()| id)
}

#[circuit_breaker(group = "catalog", timeout_ms = 400, default_fallback = nothing, max_concurrent = 40)]
async fn search() -> Result<()> {
    backend(if during(30, 55) { 190.0 } else { 45.0 }, 0.002).await
}

#[circuit_breaker(group = "catalog", timeout_ms = 150, default_fallback = nothing)]
async fn recommendations() -> Result<()> {
    backend(if during(5, 25) { 900.0 } else { 25.0 }, 0.0).await
}

#[circuit_breaker(
    group = "payments",
    retry(max_attempts = 2, delay_ms = 30, jitter = 0.5, budget_percent = 20)
)]
async fn charge_card() -> Result<()> {
    backend(110.0, if during(25, 58) { 0.95 } else { 0.01 })
        .await
        .context("POST https://cards.example/charges")
}

#[circuit_breaker(group = "warehouse", key = site, default_fallback = nothing)]
async fn stock(site: &str) -> Result<()> {
    backend(14.0, if site == "leeds" && during(10, 50) { 1.0 } else { 0.0 })
        .await
        .with_context(|| format!("GET https://{site}.example/stock"))
}

#[circuit_breaker(group = "warehouse", default_fallback = nothing)]
async fn delivery_date() -> Result<()> {
    backend(60.0, 0.03).await
}

#[circuit_breaker(group = "billing", isolation = "thread", timeout_ms = 800)]
async fn render_invoice() -> Result<()> {
    std::thread::sleep(Duration::from_millis(fastrand::u64(150..350)));
    Ok(())
}

#[circuit_breaker(group = "users")]
async fn load_profiles(ids: Vec<u32>) -> Result<HashMap<u32, ()>> {
    backend(12.0, 0.0).await.map(|()| ids.into_iter().map(|id| (id, ())).collect())
}

#[collapse(batch = load_profiles, delay_ms = 40)]
async fn profile(id: u32) -> Result<()>;

#[circuit_breaker(group = "pages")]
async fn product_page(id: u32) -> Result<()> {
    let site = fastrand::choice(["leeds", "lyon", "porto"]).unwrap_or_default();
    tokio::try_join!(profile(id), product(id), product(id), recommendations(), stock(site))?;
    Ok(())
}

#[circuit_breaker(group = "orders", timeout_ms = 1500)]
async fn place_order() -> Result<()> {
    charge_card().await.context("cannot take the payment")?;
    render_invoice().await
}

#[circuit_breaker(group = "pages", timeout_ms = 2000)]
async fn checkout(id: u32) -> Result<()> {
    tokio::try_join!(product(id), delivery_date())?;
    place_order().await
}

async fn visit() -> Result<()> {
    let id = fastrand::u32(..50);
    product_page(id).await?;
    if fastrand::bool() {
        search().await?;
    }
    if fastrand::u8(..5) == 0 {
        checkout(id).await?;
    }
    Ok(())
}

#[tokio::main]
async fn main() -> Result<()> {
    let billing = breaker::registry().pool("billing").context("the pool is not listed")?;
    billing.configure(Settings::new().max_concurrent(12).max_queued(4))?;

    let token = format!("{:08x}", fastrand::u32(..));
    let address = Admin::new().token(&token).show_errors().serve("127.0.0.1:0").await?;
    println!("The dashboard is at http://{address}/ and its admin token is {token}.");
    println!(
        "Each minute, recommendations, a warehouse, search and payments fail in turn. Ctrl-C ends it."
    );
    loop {
        tokio::spawn(request_scope(visit()));
        let visits_a_second = 110.0 + 35.0 * (OPENED.elapsed().as_secs_f64() / 9.0).sin();
        sleep(Duration::from_secs_f64(1.0 / visits_a_second)).await;
    }
}
