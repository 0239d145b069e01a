use breaker::circuit_breaker;

#[circuit_breaker(retry())]
fn fetch(id: u64) -> std::pin::Pin<Box<dyn Future<Output = Result<u64, String>>>> {
    if id == 0 {
        return Box::pin(async { Ok(0) });
    }
    Box::pin(async move { Ok(id) })
}

fn main() {}
