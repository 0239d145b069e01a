use breaker::circuit_breaker;

trait Client {
    #[circuit_breaker]
    fn fetch(&self) -> Result<u32, String>;
}

fn main() {
    let _ = |client: &dyn Client| client.fetch();
}
