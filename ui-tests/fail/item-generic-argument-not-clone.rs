use breaker::circuit_breaker;

#[circuit_breaker(retry())]
async fn fetch<T: Into<u64>>(id: T) -> Result<u64, String> {
    Ok(id.into())
}

fn main() {}
