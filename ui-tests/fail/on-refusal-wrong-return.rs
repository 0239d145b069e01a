use breaker::circuit_breaker;

#[circuit_breaker(on_refusal = |error| error.to_string())]
async fn fetch(id: u64) -> Result<u64, u16> {
    Ok(id)
}

fn main() {}
