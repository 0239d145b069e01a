//! HTTP and gRPC, against real servers on loopback.

mod any_service;
mod attribute;
mod careless;
mod channel;
mod fake;
mod fake_grpc;
mod grpc;
mod middleware;
mod quota;
mod repeats;
mod server;
mod server_layer;
mod shedding;
mod time;
mod tower;

use breaker::{Builder, Command, Retry};

/// Three attempts, and a timeout that only a hang reaches.
fn patient() -> Builder {
    Command::builder("http", "out").timeout_ms(20_000).retry(Retry::new().delay_ms(1))
}

/// The successes, failures and timeouts so far.
fn counted(command: &Command) -> [u64; 3] {
    let totals = command.metrics().totals;
    [totals.successes, totals.failures, totals.timeouts]
}
