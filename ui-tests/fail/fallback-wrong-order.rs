use breaker::circuit_breaker;

#[circuit_breaker(fallback = "guest")]
async fn fetch(id: u64, name: &str) -> Result<u32, String> {
    Ok(id as u32 + name.len() as u32)
}

fn guest(_: &str, _: u64) -> u32 {
    0
}

fn main() {
    let _ = fetch(1, "a");
}
