use breaker::circuit_breaker;

#[circuit_breaker(retry())]
async fn fetch(_request: Request) -> Result<u32, String> {
    Ok(1)
}

struct Request;

fn main() {
    let _ = fetch(Request);
}
