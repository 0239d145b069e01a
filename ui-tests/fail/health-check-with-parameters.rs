use breaker::circuit_breaker;

#[circuit_breaker(health_check = ping)]
async fn fetch(id: u64) -> Result<u32, String> {
    Ok(id as u32)
}

async fn ping(_: u64) -> Result<(), ()> {
    Ok(())
}

fn main() {
    let _ = fetch(1);
}
