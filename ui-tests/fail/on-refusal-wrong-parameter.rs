use breaker::circuit_breaker;

#[circuit_breaker(on_refusal = unavailable)]
async fn fetch(id: u64) -> Result<u64, u16> {
    Ok(id)
}

fn unavailable() -> u16 {
    503
}

fn main() {}
