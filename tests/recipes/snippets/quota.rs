use breaker::Outcome;

fn obey_429(result: &anyhow::Result<reqwest::Response>) -> Outcome {
    breaker::http::idempotent(result).hold_back_all_callers()
}

#[breaker::circuit_breaker(rate_per_sec = 50, wait_ms = 5000, timeout_ms = 2000, classify = obey_429)]
async fn geocode(client: &reqwest::Client, place: u64) -> anyhow::Result<reqwest::Response> {
    Ok(client.get(format!("http://maps.example/places/{place}")).send().await?)
}
