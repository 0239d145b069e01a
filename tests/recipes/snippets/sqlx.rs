use std::time::Duration;

use breaker::{circuit_breaker, db};
use sqlx::pool::{PoolConnection, PoolOptions};
use sqlx::{ConnectOptions, Connection, PgPool, Postgres};

#[circuit_breaker(group = "db", classify = db::sql_idempotent, timeout_ms = 3000, retry(delay_ms = 20))]
async fn name(db: &PgPool, user: i32) -> sqlx::Result<String> {
    let query = sqlx::query_scalar("SELECT name FROM users WHERE id = $1").bind(user);
    query.fetch_one(&mut *connection(db).await?).await
}

#[circuit_breaker(group = "db", classify = db::sql_write, timeout_ms = 3000, retry(delay_ms = 20, jitter = 1.0))]
async fn sign_up(db: &PgPool, user: i32, name: &str) -> sqlx::Result<()> {
    let mut connection = connection(db).await?;
    let mut transaction = connection.begin().await?;
    let insert = sqlx::query("INSERT INTO users (id, name) VALUES ($1, $2)").bind(user).bind(name);
    insert.execute(&mut *transaction).await?;
    transaction.commit().await
}

/// The pool must give up before the commands do.
fn pool(url: &str) -> sqlx::Result<PgPool> {
    PoolOptions::new().acquire_timeout(Duration::from_secs(2)).connect_lazy(url)
}

/// If the pool had room and still timed out, one direct try tells why.
async fn connection(db: &PgPool) -> sqlx::Result<PoolConnection<Postgres>> {
    let acquired = db.acquire().await;
    let has_room = db.size() < db.options().get_max_connections();
    if has_room && matches!(acquired, Err(sqlx::Error::PoolTimedOut)) {
        db.connect_options().connect().await?.close().await?;
    }
    acquired
}
