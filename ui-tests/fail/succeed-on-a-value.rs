use breaker::circuit_breaker;

#[circuit_breaker(succeed_on = None)]
async fn fetch(id: u64) -> Result<Option<u64>, String> {
    Ok(Some(id))
}

fn main() {
    let _ = fetch(1);
}
