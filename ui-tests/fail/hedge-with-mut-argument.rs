use breaker::circuit_breaker;

#[circuit_breaker(hedge(after_ms = 50))]
async fn fetch(log: &mut Vec<u32>) -> Result<u32, String> {
    log.push(1);
    Ok(1)
}

fn main() {
    let _ = fetch(&mut Vec::new());
}
