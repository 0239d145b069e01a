use breaker::circuit_breaker;
use futures_util::{Stream, stream};

#[circuit_breaker(stream)]
fn fetch(id: u32) -> impl Stream<Item = u32> {
    stream::iter([id])
}

fn main() {
    let _ = fetch(1);
}
