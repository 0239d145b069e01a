use breaker::circuit_breaker;

struct Client;

#[breaker::defaults(command = "all")]
impl Client {
    #[circuit_breaker]
    async fn fetch(&self, id: u64) -> Result<u32, String> {
        Ok(id as u32)
    }
}

fn main() {
    let _ = Client.fetch(1);
}
