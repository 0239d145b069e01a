use breaker::circuit_breaker;

#[circuit_breaker(timeout_ms = PATIENCE)]
async fn fetch() -> Result<u32, String> {
    Ok(1)
}

const PATIENCE: &str = "1s";

fn main() {
    let _ = fetch();
}
