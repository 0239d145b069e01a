use breaker::circuit_breaker;
use futures_util::{Stream, stream};

#[circuit_breaker(stream)]
async fn fetch(id: u32) -> std::io::Result<impl Stream<Item = Result<u32, String>>> {
    Ok(stream::iter([Ok(id)]))
}

fn main() {
    let _ = fetch(1);
}
