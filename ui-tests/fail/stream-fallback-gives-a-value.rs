use breaker::circuit_breaker;
use futures_util::{Stream, stream};

fn spare(id: u32) -> u32 {
    id
}

#[circuit_breaker(stream, fallback = spare)]
async fn fetch(id: u32) -> Result<impl Stream<Item = Result<u32, String>>, String> {
    Ok(stream::iter([Ok(id)]))
}

fn main() {
    let _ = fetch(1);
}
