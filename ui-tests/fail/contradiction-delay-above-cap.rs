use breaker::circuit_breaker;

#[circuit_breaker(retry(delay_ms = 500, max_delay_ms = 100))]
async fn fetch(id: u64) -> Result<u32, String> {
    Ok(id as u32)
}

fn main() {
    let _ = fetch(1);
}
