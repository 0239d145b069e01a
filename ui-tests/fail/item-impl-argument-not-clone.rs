use breaker::circuit_breaker;

#[circuit_breaker(retry())]
async fn fetch(id: impl Into<u64>) -> Result<u64, String> {
    Ok(id.into())
}

fn main() {}
