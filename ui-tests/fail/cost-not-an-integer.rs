#[breaker::circuit_breaker(rate_per_sec = 3, cost = weight)]
async fn fetch(weight: f64) -> Result<u32, String> {
    Ok(1)
}

fn main() {}
