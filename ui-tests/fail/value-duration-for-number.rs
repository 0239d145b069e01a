use breaker::circuit_breaker;

#[circuit_breaker(min_calls = PATIENCE)]
async fn fetch(id: u64) -> Result<u32, String> {
    Ok(id as u32)
}

const PATIENCE: std::time::Duration = std::time::Duration::from_secs(1);

fn main() {
    let _ = fetch(1);
}
