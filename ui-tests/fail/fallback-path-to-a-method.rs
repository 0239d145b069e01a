use breaker::circuit_breaker;

struct Client;

impl Client {
    #[circuit_breaker(fallback = "Self::guest")]
    async fn fetch(&self, id: u64) -> Result<u32, String> {
        Ok(id as u32)
    }

    fn guest(&self, _: u64, _: breaker::Failure<String>) -> u32 {
        0
    }
}

fn main() {
    let _ = Client.fetch(1);
}
