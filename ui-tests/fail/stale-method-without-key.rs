use breaker::circuit_breaker;

struct Client;

impl Client {
    #[circuit_breaker(stale(for_ms = 60_000))]
    async fn fetch(&self, id: u32) -> Result<u32, String> {
        Ok(id)
    }
}

fn main() {
    let _ = Client.fetch(1);
}
