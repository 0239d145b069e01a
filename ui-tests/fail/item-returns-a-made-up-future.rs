use breaker::circuit_breaker;

#[circuit_breaker]
fn fetch(id: u64) -> impl Future<Output = Result<u64, String>> {
    std::future::ready(Ok(id))
}

fn main() {
    let _ = fetch(1);
}
