use breaker::circuit_breaker;

#[circuit_breaker(fallback = "guest", retry())]
async fn fetch(id: u64) -> Result<u32, String> {
    let count: u32 = id;
    Ok(count)
}

fn guest(_: u64) -> u32 {
    0
}

fn main() {
    let _ = fetch(1);
}
