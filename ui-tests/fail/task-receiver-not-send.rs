struct Till(std::cell::Cell<u32>);

impl Till {
    #[breaker::circuit_breaker(isolation = "task")]
    async fn charge(self: std::sync::Arc<Self>) -> Result<u32, String> {
        Ok(self.0.get())
    }
}

fn main() {}
