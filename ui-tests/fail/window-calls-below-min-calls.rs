use breaker::circuit_breaker;

#[circuit_breaker(window_calls = 10, min_calls = 20)]
async fn fetch(id: u32) -> Result<u32, String> {
    Ok(id)
}

fn main() {
    let _ = fetch(1);
}
