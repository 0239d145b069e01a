#![deny(unused_variables)]

use breaker::circuit_breaker;

#[circuit_breaker(fallback = "guest")]
async fn fetch(id: u64) -> Result<u32, String> {
    Ok(1)
}

fn guest(_: u64) -> u32 {
    0
}

fn main() {
    let _ = fetch(1);
}
