use breaker::circuit_breaker;

struct Path<T>(T);
struct Order(u64);

#[circuit_breaker(retry())]
async fn fetch(Path(order): Path<Order>) -> Result<u64, String> {
    Ok(order.0)
}

fn main() {}
