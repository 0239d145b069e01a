#[breaker::retry(on_retry = log)]
async fn fetch(id: u64) -> Result<u32, String> {
    Ok(id as u32)
}

fn log(_: &String) {}

fn main() {
    let _ = fetch(1);
}
