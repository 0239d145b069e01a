use breaker::circuit_breaker;

#[circuit_breaker(enforce = _strict)]
async fn fetch(_strict: bool) -> Result<u32, String> {
    Ok(1)
}

fn main() {
    let _ = fetch(true);
}
