#[breaker::circuit_breaker(isolation = "task")]
fn charge(cents: u32) -> Result<u32, String> {
    Ok(cents)
}

fn main() {}
