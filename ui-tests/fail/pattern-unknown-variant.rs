use breaker::circuit_breaker;

enum Fault {
    NotFound,
    Down,
}

#[circuit_breaker(ignore = NotFound, default_fallback = "zero")]
async fn fetch(id: u64) -> Result<u32, Fault> {
    Err(if id == 0 { Fault::NotFound } else { Fault::Down })
}

fn zero() -> u32 {
    0
}

fn main() {
    let _ = fetch(1);
}
