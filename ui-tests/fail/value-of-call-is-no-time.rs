use breaker::circuit_breaker;

#[circuit_breaker(timeout_ms = patience)]
async fn fetch(patience: &str) -> Result<u32, String> {
    Ok(1)
}

fn main() {
    let _ = fetch("1s");
}
