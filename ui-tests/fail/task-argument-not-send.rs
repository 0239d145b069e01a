use std::rc::Rc;

#[breaker::circuit_breaker(isolation = "task", retry(delay_ms = 10))]
async fn charge(card: Rc<String>, cents: u32) -> Result<u32, String> {
    std::future::ready(()).await;
    Ok(cents + card.len() as u32)
}

fn main() {}
