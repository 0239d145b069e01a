use breaker::circuit_breaker;

#[circuit_breaker(default_fallback = || "guest")]
async fn fetch(id: u64) -> Result<String, String> {
    Ok(id.to_string())
}

fn main() {}
