use breaker::circuit_breaker;

#[circuit_breaker(fallback = "guest")]
async fn fetch(name: &str, ids: &[u64]) -> Result<usize, String> {
    Ok(name.len() + ids.len())
}

fn guest(_ids: &[u64], _name: &str) -> usize {
    0
}

fn main() {}
