use breaker::circuit_breaker;

#[circuit_breaker(key = weight)]
async fn fetch(weight: f64) -> Result<u32, String> {
    Ok(weight as u32)
}

fn main() {
    let _ = fetch(1.0);
}
