use breaker::circuit_breaker;

#[circuit_breaker(probe_failures = 1)]
async fn fetch(id: u32) -> Result<u32, String> {
    Ok(id)
}

fn main() {
    let _ = fetch(1);
}
