use breaker::circuit_breaker;
use futures_util::{Stream, stream};

#[circuit_breaker(stream, fail_on = n if *n == id)]
fn fetch(id: u32) -> impl Stream<Item = Result<u32, String>> {
    stream::iter([Ok(id)])
}

fn main() {
    let _ = fetch(1);
}
