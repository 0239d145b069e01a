use breaker::circuit_breaker;

#[circuit_breaker]
async fn fetch(id: u64) -> Result<u32, ApiError> {
    Ok(id as u32)
}

struct ApiError;

fn main() {
    let _ = fetch(1);
}
