use breaker::circuit_breaker;

#[circuit_breaker(retry())]
async fn fetch(request: Request) -> Result<u32, String> {
    Ok(size_of_val(&request) as u32)
}

struct Request;

fn main() {
    let _ = fetch(Request);
}
