use futures_util::stream::BoxStream;

struct Response<T>(T);

#[breaker::circuit_breaker(stream)]
async fn watch() -> std::io::Result<Response<BoxStream<'static, std::io::Result<u32>>>> {
    Err(std::io::Error::other("down"))
}

fn main() {}
