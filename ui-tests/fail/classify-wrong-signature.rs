use breaker::{Outcome, circuit_breaker};

#[circuit_breaker(classify = by_error)]
async fn fetch(id: u64) -> Result<u32, String> {
    Ok(id as u32)
}

fn by_error(_: &String) -> Outcome {
    Outcome::failed()
}

fn main() {
    let _ = fetch(1);
}
