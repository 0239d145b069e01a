use breaker::circuit_breaker;

struct Lost;

#[circuit_breaker(retry(state_key = id), default_fallback = || 0)]
async fn fetch(id: u32) -> Result<u32, Lost> {
    Ok(id)
}

fn main() {
    let _ = fetch(1);
}
