use breaker::circuit_breaker;

#[circuit_breaker(cache)]
async fn fetch(_id: u64) -> Result<User, String> {
    Ok(User)
}

struct User;

fn main() {
    let _ = fetch(1);
}
