use breaker::circuit_breaker;

#[circuit_breaker(fallback = "guest", retry())]
async fn fetch(id: u64) -> u64 {
    id
}

fn guest(_: u64) -> u64 {
    0
}

fn main() {
    let _ = fetch(1);
}
