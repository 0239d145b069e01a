async fn batch(_: Vec<u64>) -> Result<Vec<u32>, String> {
    Ok(Vec::new())
}

#[breaker::collapse(batch = batch)]
async fn fetch(id: u64) -> Result<u32, String>;

fn main() {
    let _ = fetch(1);
}
