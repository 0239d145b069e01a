//! The finished program of `docs/guide.md`. Run it in this folder: `cargo run --example guide`.

use axum::Router;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use breaker::circuit_breaker;
use sqlx::SqlitePool;
use tokio::net::TcpListener;

#[derive(Clone)]
struct Shop {
    http: reqwest::Client,
    prices_url: String,
    db: SqlitePool,
}

impl Shop {
    #[circuit_breaker(
        group = "prices",
        classify = breaker::http::idempotent,
        timeout_ms = 300,
        retry(max_attempts = 2, delay_ms = 20),
        default_fallback = || "ask at the counter".to_owned(),
    )]
    async fn price(&self, id: i64) -> reqwest::Result<String> {
        let response = self.http.get(format!("{}/{id}", self.prices_url)).send().await?;
        response.error_for_status()?.text().await
    }

    #[circuit_breaker(group = "db", classify = breaker::db::sql_idempotent, timeout_ms = 500)]
    async fn name(&self, id: i64) -> sqlx::Result<String> {
        let query = sqlx::query_scalar("SELECT name FROM products WHERE id = ?");
        query.bind(id).fetch_one(&self.db).await
    }
}

async fn show(State(shop): State<Shop>, Path(id): Path<i64>) -> Result<String, Response> {
    let name = shop.name(id).await.map_err(respond)?;
    let price = shop.price(id).await.map_err(|_| StatusCode::BAD_GATEWAY.into_response())?;
    Ok(format!("{name}: {price}\n"))
}

fn respond(error: sqlx::Error) -> Response {
    match (breaker::Error::find(&error), error) {
        (Some(ours), _) => ours.into_response(), // 503, or 504 for a timeout
        (None, sqlx::Error::RowNotFound) => StatusCode::NOT_FOUND.into_response(),
        (None, _) => StatusCode::INTERNAL_SERVER_ERROR.into_response(),
    }
}

/// Serves `router` in the background, and returns its URL.
async fn serve(router: Router, port: u16) -> anyhow::Result<String> {
    let listener = TcpListener::bind(("127.0.0.1", port)).await?;
    let url = format!("http://{}", listener.local_addr()?);
    tokio::spawn(async { axum::serve(listener, router).await });
    Ok(url)
}

async fn start(database: &str, port: u16) -> anyhow::Result<String> {
    // This stands in for another team's service.
    let prices_url = serve(Router::new().route("/{id}", get("4.50")), 0).await?;

    let db = SqlitePool::connect(database).await?;
    let table = "CREATE TABLE IF NOT EXISTS products AS SELECT 1 AS id, 'tea' AS name";
    sqlx::query(table).execute(&db).await?;

    let shop = Shop { http: reqwest::Client::new(), prices_url, db };
    serve(Router::new().route("/products/{id}", get(show)).with_state(shop), port).await
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    tracing_subscriber::fmt().init();
    let port = |name, usual| std::env::var(name).map_or(Ok(usual), |port| port.parse());

    breaker::config::watch("breaker.toml")?;
    let token = std::env::var("ADMIN_TOKEN").unwrap_or_default();
    let admin = breaker::admin::Admin::new().token(token);
    let dashboard = admin.serve(("127.0.0.1", port("ADMIN_PORT", 9090)?)).await?;

    let shop = start("sqlite://shop.db?mode=rwc", port("PORT", 3000)?).await?;
    println!("the shop is at {shop} and its dashboard at http://{dashboard}");
    std::future::pending().await
}

#[tokio::test]
async fn the_shop_outlasts_its_price_service_but_not_its_database() -> anyhow::Result<()> {
    let _isolation = breaker::testing::isolate_runtime();
    let url = start("sqlite::memory:", 0).await? + "/products/1";
    let command = |group, name| breaker::registry().get(group, name).unwrap();
    assert_eq!(reqwest::get(&url).await?.text().await?, "tea: 4.50\n");

    command("prices", "price").force_open()?;
    assert_eq!(reqwest::get(&url).await?.text().await?, "tea: ask at the counter\n");

    command("db", "name").force_open()?;
    assert_eq!(reqwest::get(&url).await?.status(), StatusCode::SERVICE_UNAVAILABLE);
    Ok(())
}
