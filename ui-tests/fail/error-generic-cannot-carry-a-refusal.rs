use breaker::circuit_breaker;

#[circuit_breaker]
async fn fetch<E>(id: u64) -> Result<u64, E> {
    Ok(id)
}

fn main() {}
