#[breaker::circuit_breaker(isolation = "task")]
async fn charge<C: ToString + Send>(card: C) -> Result<String, String> {
    Ok(card.to_string())
}

fn main() {}
