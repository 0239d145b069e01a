use breaker::circuit_breaker;

#[circuit_breaker(max_concurrent = _workers * 2)]
async fn fetch(_workers: u32) -> Result<u32, String> {
    Ok(1)
}

fn main() {
    let _ = fetch(1);
}
