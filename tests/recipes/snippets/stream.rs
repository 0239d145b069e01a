use futures_util::Stream;

#[breaker::circuit_breaker(stream, classify = breaker::db::sql_idempotent, timeout_ms = 2000)]
fn emails(db: &sqlx::SqlitePool) -> impl Stream<Item = sqlx::Result<String>> {
    sqlx::query_scalar("SELECT email FROM users").fetch(db)
}
