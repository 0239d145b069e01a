//! One replica for the fleet tests. It prints its address, logs to standard error, and ends with its input.

use axum::extract::Path;
use breaker::admin::Admin;
use breaker::circuit_breaker;
use support::{Backend, Fault};

#[circuit_breaker(
    group = "users",
    consecutive_failures = 2,
    min_calls = 1000,
    open_ms = 600_000,
    window_ms = 600_000,
    timeout_ms = 5000
)]
async fn fetch_user(word: &str) -> Result<usize, Fault> {
    Backend::new(word).run().await
}

/// It is made at its first call, so only some replicas have it.
async fn page(Path(word): Path<String>) -> String {
    let page = breaker::Command::builder("web", "page").build().unwrap();
    format!("{:?}", page.call(|| fetch_user(&word)).run().await)
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> anyhow::Result<()> {
    tracing_subscriber::fmt().with_ansi(false).with_writer(std::io::stderr).init();
    let [_, url, service] = &std::env::args().collect::<Vec<_>>()[..] else {
        anyhow::bail!("give a URL and a service")
    };
    let fleet = breaker::fleet::join(url, service).await?;
    tracing::info!(?fleet, "joined");

    let call = async |Path(word): Path<String>| format!("{:?}", fetch_user(&word).await);
    let router = Admin::new().token(support::http::TOKEN).fleet(fleet).router();
    let router = router.route("/page/{word}", axum::routing::get(page));
    println!("{}", support::serve(router.route("/call/{word}", axum::routing::get(call))).await);
    tokio::task::spawn_blocking(|| std::io::read_to_string(std::io::stdin())).await??;
    Ok(())
}
