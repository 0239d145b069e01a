#[breaker::circuit_breaker(isolation = "task")]
async fn charge(cents: u32) -> Result<u32, String> {
    let shared = std::rc::Rc::new(cents);
    std::future::ready(()).await;
    Ok(*shared)
}

fn main() {}
