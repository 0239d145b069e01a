use breaker::circuit_breaker;

#[circuit_breaker(hedge(after_percentile = 100))]
async fn fetch() -> Result<u32, String> {
    Ok(1)
}

fn main() {
    let _ = fetch();
}
