use breaker::circuit_breaker;

type ReadyFuture = std::future::Ready<Result<u64, String>>;

#[circuit_breaker]
fn fetch(id: u64) -> ReadyFuture {
    std::future::ready(Ok(id))
}

fn main() {}
