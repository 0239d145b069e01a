use breaker::circuit_breaker;

#[circuit_breaker(fallback = "guest")]
async fn fetch(id: u64) -> Result<u32, String> {
    Ok(id as u32)
}

fn guest(_: u64, _: breaker::Failure<u8>) -> u32 {
    0
}

fn main() {
    let _ = fetch(1);
}
