use breaker::circuit_breaker;

fn payment(_: &Result<u32, String>) -> breaker::WriteOutcome {
    breaker::Outcome::healthy().into()
}

#[circuit_breaker(hedge, classify = payment)]
async fn fetch(id: u32) -> Result<u32, String> {
    Ok(id)
}

fn main() {
    let _ = fetch(1);
}
