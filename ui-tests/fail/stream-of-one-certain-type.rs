use breaker::circuit_breaker;
use futures_util::stream;

#[circuit_breaker(stream)]
async fn fetch(_: u32) -> Result<stream::Empty<Result<u32, String>>, String> {
    Ok(stream::empty())
}

fn main() {
    let _ = fetch(1);
}
