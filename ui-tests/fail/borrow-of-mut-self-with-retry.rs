use breaker::circuit_breaker;

struct Reader {
    line: String,
}

impl Reader {
    #[circuit_breaker(retry())]
    async fn next(&mut self) -> Result<&str, String> {
        self.line.clear();
        Ok(&self.line)
    }
}

fn main() {}
