use breaker::circuit_breaker;

struct Client;

#[breaker::defaults(fallback_to = Offline)]
impl Client {
    #[circuit_breaker]
    async fn fetch(&self, id: u64) -> Result<u32, String> {
        Ok(id as u32)
    }
}

struct Offline;

fn main() {
    let _ = Client.fetch(1);
}
