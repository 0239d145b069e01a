#[breaker::circuit_breaker(
    classify = breaker::http::idempotent,
    timeout_ms = 500,
    retry(delay_ms = 50, multiplier = 2.0, jitter = 1.0, budget_percent = 20),
)]
async fn profile(client: &reqwest::Client, id: u64) -> anyhow::Result<String> {
    let response = client.get(format!("http://users.internal/{id}")).send().await?;
    Ok(response.error_for_status()?.text().await?)
}
