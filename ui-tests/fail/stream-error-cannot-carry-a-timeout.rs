use breaker::circuit_breaker;
use futures_util::{Stream, stream};

#[circuit_breaker(stream)]
fn fetch(id: u32) -> impl Stream<Item = Result<u32, u8>> {
    stream::iter([Ok(id)])
}

fn main() {
    let _ = fetch(1);
}
