use breaker::circuit_breaker;

#[circuit_breaker(retry())]
async fn fetch(id: u64) -> Result<u32, String> {
    let next = id.;
    Ok(next as u32)
}

fn main() {
    let _ = fetch(1);
}
