use breaker::circuit_breaker;

#[circuit_breaker(hedge)]
fn fetch() -> Result<u32, String> {
    Ok(1)
}

fn main() {
    let _ = fetch();
}
