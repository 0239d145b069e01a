//! Commands inside commands.

mod batches;
mod deadlines;
mod places;
mod probes;
mod refusals;
mod tasks;
mod trees;
mod waits;

use breaker::{Builder, Command, Failure, State};
use support::*;

type Answer = Result<usize, Failure<Fault>>;

/// A command that opens on the first failure that it is charged with.
fn touchy(name: &str) -> Builder {
    Command::builder("nested", name).consecutive_failures(1).open_ms(60_000)
}

fn opened<const N: usize>(commands: [&Command; N]) -> [bool; N] {
    commands.map(|command| command.state() != State::Closed)
}

async fn leaf(command: &Command, word: &str) -> Answer {
    command.call(|| async { Backend::new(word).run().await }).run().await
}

/// As `leaf`, with a fallback that gives 0.
async fn spared(command: &Command, word: &str) -> Answer {
    let call = command.call(|| async { Backend::new(word).run().await });
    call.run_with_fallback(|_| async { Ok(0) }).await
}

/// Runs `body` as a call of `command`, and passes its error on.
async fn around(command: &Command, body: impl AsyncFn() -> Answer) -> Answer {
    command.call(|| body()).run().await.map_err(flatten)
}

fn flatten(failure: Failure<Failure<Fault>>) -> Failure<Fault> {
    match failure {
        Failure::Inner(inner) => inner,
        Failure::Breaker(error) => Failure::Breaker(error),
    }
}
