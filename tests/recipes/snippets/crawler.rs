use futures_util::StreamExt;

#[breaker::circuit_breaker(
    classify = breaker::http::idempotent,
    wait_ms = 3_600_000,
    timeout_ms = 10_000,
    retry(max_attempts = 10),
    consecutive_failures = 3,
    open_multiplier = 2.0,
    max_open_ms = 600_000,
    key = url.host_str().unwrap_or_default(),
    key_rate_per_sec = 1,
)]
async fn fetch(client: &reqwest::Client, url: &reqwest::Url) -> anyhow::Result<String> {
    Ok(client.get(url.clone()).send().await?.error_for_status()?.text().await?)
}

async fn crawl(client: &reqwest::Client, urls: &[reqwest::Url]) {
    let each = futures_util::stream::iter(urls).for_each_concurrent(20, async |url| {
        if let Err(error) = fetch(client, url).await {
            eprintln!("{url} is lost: {error:#}"); // Such as a 404, or an outage that outlasted the attempts.
        }
    });
    each.await;
}
