use breaker::circuit_breaker;

struct Client;

impl Client {
    #[circuit_breaker(fallback = "guest")]
    async fn fetch(&self, id: u64) -> Result<u32, String> {
        Ok(id as u32)
    }
}

fn main() {
    let _ = Client.fetch(1);
}
