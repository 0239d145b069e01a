#[breaker::collapse(delay_ms = 5)]
async fn fetch(id: u64) -> Result<u32, String>;

fn main() {
    let _ = fetch(1);
}
