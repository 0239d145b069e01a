use breaker::circuit_breaker;

#[circuit_breaker(fallback = "guest")]
async fn fetch(id: u64) -> Result<u32, String> {
    Ok(id as u32)
}

fn guest(_: u64) -> Option<u32> {
    None
}

fn main() {
    let _ = fetch(1);
}
