use breaker::circuit_breaker;

struct Client;

#[breaker::defaults(fallback_to = Offline)]
impl Client {
    #[circuit_breaker]
    async fn fetch(&self, id: u64) -> Result<u64, String> {
        Ok(id)
    }
}

struct Offline;

impl Offline {
    fn fetch(&self) -> u64 {
        0
    }
}

fn main() {}
