use breaker::circuit_breaker;

#[circuit_breaker(stale(ttl = 60_000))]
async fn fetch(id: u32) -> Result<u32, String> {
    Ok(id)
}

fn main() {
    let _ = fetch(1);
}
