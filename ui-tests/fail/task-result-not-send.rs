#[breaker::circuit_breaker(isolation = "task")]
async fn charge(cents: u32) -> Result<u32, Box<dyn std::error::Error>> {
    Ok(cents)
}

fn main() {}
