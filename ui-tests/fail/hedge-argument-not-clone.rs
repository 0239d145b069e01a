use breaker::circuit_breaker;

#[circuit_breaker(hedge())]
async fn fetch(file: std::fs::File) -> Result<u32, String> {
    drop(file);
    Ok(1)
}

fn main() {
    let _ = fetch(std::fs::File::open("").unwrap());
}
