use breaker::circuit_breaker;

#[circuit_breaker]
async fn fetch(id: u64) -> Result<u32, String> {
    id
}

fn main() {
    let _ = fetch(1);
}
