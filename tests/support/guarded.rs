//! A plain command. Only the test programs that use it include it, since it is listed in every registry.
#![allow(dead_code, reason = "each program uses a part")]

use breaker::circuit_breaker;
use support::{Backend, Fault};

#[circuit_breaker(group = "engine", ignore = Fault::NotFound)]
pub async fn guarded(backend: &Backend) -> Result<usize, Fault> {
    backend.run().await
}

/// One call of `guarded`, with a backend that plays `word`.
pub async fn call(word: &str) -> Result<usize, Fault> {
    guarded(&Backend::new(word)).await
}

/// One call for each word, one after another.
pub async fn play(script: &str) {
    for word in script.split_whitespace() {
        let _ = call(word).await;
    }
}

pub async fn start(word: &'static str) -> tokio::task::JoinHandle<Result<usize, Fault>> {
    let task = tokio::spawn(call(word));
    support::settle().await;
    task
}
