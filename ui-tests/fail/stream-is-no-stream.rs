use breaker::circuit_breaker;

#[circuit_breaker(stream)]
async fn fetch(id: u32) -> Result<u32, String> {
    Ok(id)
}

fn main() {
    let _ = fetch(1);
}
