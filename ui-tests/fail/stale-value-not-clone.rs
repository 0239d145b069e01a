use breaker::circuit_breaker;

struct User(u32);

#[circuit_breaker(stale(for_ms = 60_000))]
async fn fetch(id: u32) -> Result<User, String> {
    Ok(User(id))
}

fn main() {
    let _ = fetch(1);
}
