use breaker::circuit_breaker;

#[circuit_breaker(fallback = |cause| Err(cause.into_error()))]
async fn fetch(name: String) -> Result<usize, String> {
    Ok(name.len())
}

fn main() {}
