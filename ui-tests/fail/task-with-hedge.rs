#[breaker::circuit_breaker(isolation = "task", hedge(after_ms = 10))]
async fn charge(cents: u32) -> Result<u32, String> {
    Ok(cents)
}

fn main() {}
