#[breaker::circuit_breaker(
    classify = breaker::http::idempotent,
    wait_ms = 3_600_000,
    timeout_ms = 10_000,
    retry(max_attempts = 10),
    consecutive_failures = 3,
    open_multiplier = 2.0,
    max_open_ms = 600_000,
    key = url.host_str(),
    key_rate_per_sec = 1,
)]
async fn fetch(client: &reqwest::Client, url: &reqwest::Url) -> anyhow::Result<String> {
    Ok(client.get(url.clone()).send().await?.error_for_status()?.text().await?)
}
