use breaker::circuit_breaker;

type Reply = std::pin::Pin<Box<dyn Future<Output = Result<u64, String>>>>;

#[circuit_breaker]
fn fetch(make: fn() -> Reply) -> Reply {
    make()
}

fn main() {}
