use breaker::circuit_breaker;

#[circuit_breaker(retry())]
async fn word(line: &mut String) -> Result<&str, String> {
    line.split(' ').next().ok_or_else(String::new)
}

fn main() {}
