//! `enforce = false`, what enforcing would have done, and the settings that are suggested.

mod calls;
mod keys;
mod layers;
mod operating;
mod predictions;
mod suggestions;
mod switching;

use breaker::Command;
use breaker::metrics::WatchReport;
use futures_util::future::join_all;
use support::sleep;

fn report(command: &Command) -> WatchReport {
    command.metrics().watch.unwrap()
}

/// Each rule with the calls that it would have stopped: those that succeeded, and those that failed.
fn stopped(command: &Command) -> Vec<(&'static str, u64, u64)> {
    report(command).rules.iter().map(|it| (it.rule, it.succeeded, it.failed)).collect()
}

/// Starts `count` calls at random times, `mean_gap` ms apart. Each gets random numbers of its own.
async fn arrivals<T: Send + 'static, F: Future<Output = T> + Send + 'static>(
    seed: u64,
    count: u64,
    mean_gap: f64,
    call: impl Fn(fastrand::Rng) -> F,
) -> Vec<T> {
    let (mut random, mut calls) = (fastrand::Rng::with_seed(seed), Vec::new());
    for _ in 0..count {
        calls.push(tokio::spawn(call(random.fork())));
        sleep((-mean_gap * (1.0 - random.f64()).ln()).round() as u64).await;
    }
    join_all(calls).await.into_iter().map(Result::unwrap).collect()
}
