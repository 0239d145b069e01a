use breaker::circuit_breaker;

#[circuit_breaker(retry(max_attempts = ATTEMPTS - 3))]
async fn fetch(id: u64) -> Result<u32, String> {
    Ok(id as u32)
}

const ATTEMPTS: u32 = 3;

fn main() {
    let _ = fetch(1);
}
