use breaker::circuit_breaker;

#[circuit_breaker]
struct Client;

fn main() {
    let _ = Client;
}
