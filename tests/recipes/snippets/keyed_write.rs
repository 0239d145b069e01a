#[breaker::circuit_breaker(classify = breaker::http::idempotent, timeout_ms = 5000, retry(delay_ms = 100))]
async fn charge(client: &reqwest::Client, key: &str, cents: u64) -> anyhow::Result<()> {
    let request = client.post("http://payments.internal/charges").header("Idempotency-Key", key);
    request.body(cents.to_string()).send().await?.error_for_status()?;
    Ok(())
}
