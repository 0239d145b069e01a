use breaker::circuit_breaker;

struct Client;

#[circuit_breaker]
impl Client {
    async fn fetch(&self, id: u64) -> Result<u32, String> {
        Ok(id as u32)
    }
}

fn main() {
    let _ = Client.fetch(1);
}
