use breaker::circuit_breaker;

#[circuit_breaker(fallback = |id| id + 1)]
async fn fetch(id: u64, name: &str) -> Result<u64, String> {
    Ok(id + name.len() as u64)
}

fn main() {}
