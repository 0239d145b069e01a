use breaker::circuit_breaker;

#[circuit_breaker(cache)]
async fn fetch(_client: &Client, id: u64) -> Result<u32, String> {
    Ok(id as u32)
}

struct Client;

fn main() {
    let _ = fetch(&Client, 1);
}
