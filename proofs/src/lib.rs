//! Compiles the library's own source files against loom's primitives, and explores their races.

#![cfg(test)]
#![allow(dead_code, unused_imports)]

mod base;
#[path = "../../breaker/src/retry/budget.rs"]
mod budget;
#[path = "../../breaker/src/limit/bulkhead.rs"]
mod bulkhead;
#[path = "../../breaker/src/circuit/mod.rs"]
mod circuit;
mod circuit_models;
mod limit_models;
#[path = "../../breaker/src/limit/queue.rs"]
mod queue;

use std::sync::Arc;

mod settings {
    pub(crate) use breaker::__private::Values;
    pub(crate) use breaker::settings::Force;
}

use crate::base::lane::Lane;

/// Runs `model` in every order that takes at most this many preemptions.
fn explore(preemptions: usize, model: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(preemptions);
    builder.check(model);
}

/// Runs `work` on `N` threads at once, each with an exclusive lane of its own.
fn race<S: Send + Sync + 'static, R: Send + 'static, const N: usize>(
    shared: &Arc<S>,
    work: [fn(&S, Lane) -> R; N],
) -> [R; N] {
    let mut index = 0;
    let threads = work.map(|work| {
        let (shared, lane) = (Arc::clone(shared), Lane { index, exclusive: true });
        index += 1;
        loom::thread::spawn(move || work(&shared, lane))
    });
    threads.map(|thread| thread.join().unwrap())
}
