use breaker::circuit_breaker;

#[circuit_breaker(ignore = |error| error.len())]
async fn fetch(id: u64) -> Result<u64, String> {
    Ok(id)
}

fn main() {}
