use breaker::circuit_breaker;

#[circuit_breaker]
async fn fetch(id: u64) -> Option<u64> {
    Some(id)
}

fn main() {
    let _ = fetch(1);
}
