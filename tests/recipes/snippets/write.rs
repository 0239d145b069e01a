#[breaker::circuit_breaker(classify = breaker::http::write, timeout_ms = 5000, retry(delay_ms = 100))]
async fn charge(client: &reqwest::Client, cents: u64) -> anyhow::Result<()> {
    let request = client.post("http://payments.internal/charges").body(cents.to_string());
    request.send().await?.error_for_status()?;
    Ok(())
}

/// If not, the charge may have been made.
fn was_never_sent(error: &anyhow::Error) -> bool {
    breaker::Error::find(error).is_some_and(|error| error.attempts() == 0)
        || error.downcast_ref().is_some_and(reqwest::Error::is_connect)
}
