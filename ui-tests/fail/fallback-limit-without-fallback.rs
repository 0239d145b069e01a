use breaker::circuit_breaker;

#[circuit_breaker(fallback_max_concurrent = 2)]
async fn fetch(id: u64) -> Result<u32, String> {
    Ok(id as u32)
}

fn main() {
    let _ = fetch(1);
}
