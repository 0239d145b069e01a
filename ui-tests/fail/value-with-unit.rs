use breaker::circuit_breaker;

#[circuit_breaker(timeout_ms = 250ms)]
async fn fetch(id: u64) -> Result<u32, String> {
    Ok(id as u32)
}

fn main() {
    let _ = fetch(1);
}
