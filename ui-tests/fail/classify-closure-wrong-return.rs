use breaker::circuit_breaker;

#[circuit_breaker(classify = |result| result.is_ok())]
async fn fetch(id: u64) -> Result<u32, String> {
    Ok(id as u32)
}

fn main() {
    let _ = fetch(1);
}
