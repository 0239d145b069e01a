#![deny(deprecated)]

#[breaker::circuit_breaker(rate_per_sec = 3, rate_wait_ms = 20_000, timeout_ms = 500)]
async fn fetch() -> Result<u32, String> {
    Ok(1)
}

fn main() {}
