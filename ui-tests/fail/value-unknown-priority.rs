use breaker::circuit_breaker;

#[circuit_breaker(priority = "high")]
async fn fetch(id: u64) -> std::io::Result<u64> {
    Ok(id)
}

fn main() {
    let _ = fetch(1);
}
