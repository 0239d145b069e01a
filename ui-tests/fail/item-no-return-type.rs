use breaker::circuit_breaker;

#[circuit_breaker]
async fn fetch(_id: u64) {}

fn main() {
    let _ = fetch(1);
}
