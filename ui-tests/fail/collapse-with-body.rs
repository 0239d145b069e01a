use std::collections::HashMap;

async fn batch(_: Vec<u64>) -> Result<HashMap<u64, u32>, String> {
    Ok(HashMap::new())
}

#[breaker::collapse(batch = batch)]
async fn fetch(id: u64) -> Result<u32, String> {
    Ok(id as u32)
}

fn main() {
    let _ = fetch(1);
}
