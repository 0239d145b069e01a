use breaker::circuit_breaker;

#[circuit_breaker(key = tenant, stale(key = id))]
async fn fetch(tenant: u8, id: u32) -> Result<u32, String> {
    Ok(id + u32::from(tenant))
}

fn main() {
    let _ = fetch(1, 1);
}
