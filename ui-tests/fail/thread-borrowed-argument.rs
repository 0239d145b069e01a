use breaker::circuit_breaker;

#[circuit_breaker(isolation = "thread")]
async fn fetch(id: u64, name: &str) -> Result<u32, String> {
    Ok(id as u32 + name.len() as u32)
}

fn main() {
    let _ = fetch(1, "a");
}
