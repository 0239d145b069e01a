use breaker::circuit_breaker;

struct Client(u64);

impl Client {
    #[circuit_breaker(retry())]
    async fn fetch(self) -> Result<u64, String> {
        Ok(self.0)
    }
}

fn main() {}
