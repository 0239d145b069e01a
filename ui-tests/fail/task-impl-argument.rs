#[breaker::circuit_breaker(isolation = "task")]
async fn charge(card: impl ToString) -> Result<String, String> {
    Ok(card.to_string())
}

fn main() {}
