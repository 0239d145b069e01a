use breaker::{circuit_breaker, retry as again};

#[circuit_breaker]
#[again]
async fn fetch(id: u64) -> Result<u32, String> {
    Ok(id as u32)
}

fn main() {
    let _ = fetch(1);
}
