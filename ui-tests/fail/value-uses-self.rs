use breaker::circuit_breaker;

struct Client;

impl Client {
    const PATIENCE: u64 = 5;

    #[circuit_breaker(timeout_ms = Self::PATIENCE)]
    async fn fetch(&self, id: u64) -> Result<u32, String> {
        Ok(id as u32)
    }
}

fn main() {
    let _ = Client.fetch(1);
}
