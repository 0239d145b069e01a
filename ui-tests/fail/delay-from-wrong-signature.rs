use breaker::circuit_breaker;

#[circuit_breaker(retry(delay_from = wait))]
async fn fetch(id: u64) -> Result<u32, String> {
    Ok(id as u32)
}

fn wait(_: &String) -> u64 {
    0
}

fn main() {
    let _ = fetch(1);
}
