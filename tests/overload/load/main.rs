//! `max_concurrent = auto` and `hedge`, in front of a simulated backend.

mod auto;
mod callers;
mod hedge;
mod jobs;
mod keys;
mod pauses;
mod priority;
mod scenes;
mod slower;
mod stuck;
mod traffic;
mod waiting;

use breaker::testing::isolate;
use breaker::{Builder, Command};
use support::paused_runtime;
use support::scenes::{Scene, Score};

fn auto(builder: Builder) -> Builder {
    builder.max_concurrent("auto")
}

/// Plays `scene` on the paused clock, with a command for each replica.
fn protected(scene: &Scene, seed: u64, build: impl Fn(Builder) -> Builder) -> Score {
    let _isolation = isolate();
    let command =
        |replica: usize| build(Command::builder("load", replica.to_string())).build().unwrap();
    let commands: Vec<_> = (0..scene.replicas).map(command).collect();
    paused_runtime().block_on(scene.play(seed, |replica, request| {
        let command = commands[replica].clone();
        async move { command.call(|| request.send()).run().await.is_ok() }
    }))
}

fn unprotected(scene: &Scene, seed: u64) -> Score {
    paused_runtime()
        .block_on(scene.play(seed, |_, request| async move { request.send().await.is_ok() }))
}

/// `SEEDS=10 cargo test --release` looks further.
fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..std::env::var("SEEDS").map_or(usual, |count| count.parse().unwrap())
}
