use breaker::circuit_breaker;

#[circuit_breaker(fallback = "guest")]
async fn fetch(id: u64) -> Result<u32, String> {
    Ok(id as u32)
}

fn guest(_cause: breaker::Failure<String>, _id: u64) -> u32 {
    0
}

fn main() {}
