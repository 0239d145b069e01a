#[breaker::circuit_breaker(isolation = "task")]
async fn charge(card: Option<&str>) -> Result<bool, String> {
    Ok(card.is_some())
}

fn main() {}
