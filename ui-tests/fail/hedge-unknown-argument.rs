use breaker::circuit_breaker;

#[circuit_breaker(hedge(delay_ms = 50))]
async fn fetch() -> Result<u32, String> {
    Ok(1)
}

fn main() {
    let _ = fetch();
}
