use breaker::circuit_breaker;

#[circuit_breaker(retry(max_attempts = 2))]
#[breaker::retry]
async fn fetch(id: u64) -> Result<u32, String> {
    Ok(id as u32)
}

fn main() {
    let _ = fetch(1);
}
