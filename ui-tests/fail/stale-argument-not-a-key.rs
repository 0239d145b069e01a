use breaker::circuit_breaker;

#[circuit_breaker(stale(for_ms = 60_000))]
async fn fetch(price: f64) -> Result<f64, String> {
    Ok(price)
}

fn main() {
    let _ = fetch(1.0);
}
