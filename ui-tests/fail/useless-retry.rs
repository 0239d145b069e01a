#![deny(deprecated)]

#[breaker::circuit_breaker(retry(max_attempts = 3), total_timeout_ms = 900)]
async fn fetch() -> Result<u32, String> {
    Ok(1)
}

fn main() {}
