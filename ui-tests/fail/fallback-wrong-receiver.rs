use breaker::circuit_breaker;

#[derive(Clone)]
struct Client;

impl Client {
    #[circuit_breaker(fallback = "guest")]
    async fn fetch(self, id: u64) -> Result<u64, String> {
        Ok(id)
    }

    fn guest(id: u64, _cause: breaker::Failure<String>) -> u64 {
        id
    }
}

fn main() {}
