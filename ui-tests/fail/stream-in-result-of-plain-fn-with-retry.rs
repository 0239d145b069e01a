use breaker::circuit_breaker;
use futures_util::{Stream, stream};

#[circuit_breaker(stream, retry)]
fn fetch(id: u32) -> Result<impl Stream<Item = Result<u32, String>>, String> {
    Ok(stream::iter([Ok(id)]))
}

fn main() {
    let _ = fetch(1);
}
