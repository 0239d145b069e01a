use breaker::circuit_breaker;

#[circuit_breaker(fallback = "guest")]
fn fetch(id: u64) -> Result<u32, String> {
    Ok(id as u32)
}

async fn guest(_: u64) -> u32 {
    0
}

fn main() {
    let _ = fetch(1);
}
