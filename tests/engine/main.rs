//! The rules of one call: circuit, timeouts, retry, fallback, settings, metrics and events.

mod builder;
mod chaos;
mod circuit;
mod classify;
mod events;
mod explain;
mod fallback;
mod find;
mod metrics;
mod model;
mod probes;
mod retry;
mod settings;
mod spare_timers;
mod stateful;
mod timeout;
mod tracing;
mod tuning;

use breaker::circuit_breaker;
use support::{Backend, Fault};

#[circuit_breaker(group = "engine", ignore = Fault::NotFound)]
async fn guarded(backend: &Backend) -> Result<usize, Fault> {
    backend.run().await
}

/// One call of `guarded`, with a backend that plays `word`.
async fn call(word: &str) -> Result<usize, Fault> {
    guarded(&Backend::new(word)).await
}

/// One call for each word, one after another.
async fn play(script: &str) {
    for word in script.split_whitespace() {
        let _ = call(word).await;
    }
}

async fn start(word: &'static str) -> tokio::task::JoinHandle<Result<usize, Fault>> {
    let task = tokio::spawn(call(word));
    support::settle().await;
    task
}

mod isolation;
mod own_values;
mod what_happened;
