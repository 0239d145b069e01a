use breaker::circuit_breaker;

#[circuit_breaker(retry())]
fn fetch(id: u64) -> impl Future<Output = Result<u64, String>> {
    let request = async move { id };
    async move { Ok(request.await) }
}

fn main() {}
