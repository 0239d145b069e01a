//! A scripted backend and other helpers that the tests share.

#[cfg(unix)]
pub mod browser;
pub mod http;
pub mod program;
pub mod scenes;

use std::collections::VecDeque;
use std::io;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use breaker::testing::{Isolation, isolate};
use breaker::{Command, ErrorKind, Settings};
use tokio::time::Instant;

pub use crate::http::serve;

/// The commits that have been released, the oldest first.
pub fn releases() -> impl Iterator<Item = &'static str> {
    include_str!("../../.ci/releases").lines()
}

pub fn paused_runtime() -> tokio::runtime::Runtime {
    tokio::runtime::Builder::new_current_thread().enable_all().start_paused(true).build().unwrap()
}

/// Runs `test` on a runtime whose one blocking thread hangs.
pub fn with_a_full_blocking_pool(test: impl Future<Output = ()>) {
    let mut builder = tokio::runtime::Builder::new_current_thread();
    let runtime = builder.enable_all().max_blocking_threads(1).build().unwrap();
    let (_release, hang) = std::sync::mpsc::channel::<()>();
    runtime.spawn_blocking(move || hang.recv());
    runtime.block_on(async { tokio::time::timeout(Duration::from_secs(60), test).await.unwrap() });
}

pub fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

pub async fn sleep(millis: u64) {
    tokio::time::sleep(ms(millis)).await;
}

/// Lets spawned tasks run until they wait, without moving the clock.
pub async fn settle() {
    for _ in 0..20 {
        tokio::task::yield_now().await;
    }
}

/// Waits in real time for something that another thread or process does.
pub async fn eventually(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let began = std::time::Instant::now();
    while !holds().await {
        assert!(began.elapsed() < Duration::from_secs(20), "gave up waiting until {what}");
        sleep(5).await;
    }
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Fault {
    /// The number is that of the run that failed, from 1.
    #[error("down in run {0}")]
    Down(usize),
    #[error("not found")]
    NotFound,
    #[error("busy")]
    Busy(u64),
    #[error("refused: {0:?}")]
    Breaker(ErrorKind),
}

impl From<breaker::Error> for Fault {
    fn from(error: breaker::Error) -> Self {
        Self::Breaker(error.kind())
    }
}

pub const OPEN: Result<usize, Fault> = Err(Fault::Breaker(ErrorKind::Open));
pub const FULL: Result<usize, Fault> = Err(Fault::Breaker(ErrorKind::Full));
pub const TIMEOUT: Result<usize, Fault> = Err(Fault::Breaker(ErrorKind::Timeout));

/// Plays a script, one word a run, and repeats the last word.
///
/// `S` succeeds with the run's number, `F` fails, `I` is not found, `B` is busy, `P` panics and `H`
/// hangs. A number after the letter is the time that it takes, or for `B` the wait that it asks for.
#[derive(Clone)]
pub struct Backend(Arc<Mutex<Script>>);

struct Script {
    words: VecDeque<String>,
    starts: Vec<Instant>,
}

impl Backend {
    pub fn new(script: &str) -> Self {
        let words = script.split_whitespace().map(str::to_owned).collect();
        Self(Arc::new(Mutex::new(Script { words, starts: Vec::new() })))
    }

    pub fn runs(&self) -> usize {
        self.0.lock().unwrap().starts.len()
    }

    /// The milliseconds from the start of each run to the start of the next.
    pub fn gaps(&self) -> Vec<u128> {
        self.0
            .lock()
            .unwrap()
            .starts
            .windows(2)
            .map(|pair| (pair[1] - pair[0]).as_millis())
            .collect()
    }

    pub async fn run(&self) -> Result<usize, Fault> {
        let (word, run) = {
            let mut script = self.0.lock().unwrap();
            script.starts.push(Instant::now());
            let word = if script.words.len() > 1 {
                script.words.pop_front()
            } else {
                script.words.front().cloned()
            };
            (word.unwrap(), script.starts.len())
        };
        let (letter, number) = (&word[..1], word[1..].parse().unwrap_or(0));
        if number > 0 && letter != "B" {
            sleep(number).await;
        }
        match letter {
            "S" => Ok(run),
            "F" => Err(Fault::Down(run)),
            "I" => Err(Fault::NotFound),
            "B" => Err(Fault::Busy(number)),
            "H" => std::future::pending().await,
            _ => panic!("the backend panics"),
        }
    }
}

/// The only command of this name.
pub fn command(name: &str) -> Command {
    let found: Vec<_> =
        breaker::registry().commands().into_iter().filter(|each| each.name() == name).collect();
    assert_eq!(found.len(), 1, "commands called {name}: {found:?}");
    found[0].clone()
}

/// Isolates the test, and gives the command of this name these settings.
pub fn set_up(name: &str, settings: Settings) -> (Isolation, Command) {
    let isolation = isolate();
    let command = command(name);
    command.configure(settings).unwrap();
    (isolation, command)
}

/// Collects what this thread logs at the level info and above.
#[derive(Clone, Default)]
pub struct Logs(Arc<Mutex<Vec<u8>>>);

impl Logs {
    pub fn capture() -> (Self, tracing::subscriber::DefaultGuard) {
        Self::capture_from(tracing::Level::INFO)
    }

    /// Below info, it also has a line for each span that closes.
    pub fn capture_from(level: tracing::Level) -> (Self, tracing::subscriber::DefaultGuard) {
        use tracing_subscriber::fmt::format::FmtSpan;
        // With one subscriber alone, tracing caches each line's fate by the thread that meets it first.
        static SECOND: std::sync::OnceLock<tracing::Dispatch> = std::sync::OnceLock::new();
        SECOND.get_or_init(|| {
            tracing::Dispatch::new(tracing_subscriber::fmt().with_writer(io::sink).finish())
        });
        let logs = Self::default();
        let writer = logs.clone();
        let subscriber = tracing_subscriber::fmt()
            .without_time()
            .with_max_level(level)
            .with_span_events(if level > tracing::Level::INFO {
                FmtSpan::CLOSE
            } else {
                FmtSpan::NONE
            })
            .with_ansi(false)
            .with_writer(move || writer.clone())
            .finish();
        (logs, tracing::subscriber::set_default(subscriber))
    }

    pub fn text(&self) -> String {
        String::from_utf8(self.0.lock().unwrap().clone()).unwrap()
    }

    pub fn count(&self, needle: &str) -> usize {
        self.text().matches(needle).count()
    }
}

impl io::Write for Logs {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[macro_export]
macro_rules! assert_contains {
    ($text:expr, $($needle:expr),+ $(,)?) => {{
        let text = $text.to_string();
        $(assert!(text.contains(&*$needle), "{:?} is not in:\n{text}", $needle);)+
    }};
}

/// Compiles the snippets of the manual. Those of `attributes.md` are the library's own doctests, and those
/// of `guide.md` make up an example.
#[cfg(doctest)]
mod manual {
    #[doc = include_str!("../../README.md")]
    mod readme {}
    #[doc = include_str!("../../docs/advice.md")]
    mod advice {}
    #[doc = include_str!("../../docs/architecture.md")]
    mod architecture {}
    #[doc = include_str!("../../docs/caching.md")]
    mod caching {}
    #[doc = include_str!("../../docs/calls.md")]
    mod calls {}
    #[doc = include_str!("../../docs/circuit.md")]
    mod circuit {}
    #[doc = include_str!("../../docs/configuration.md")]
    mod configuration {}
    #[doc = include_str!("../../docs/fleet.md")]
    mod fleet {}
    #[doc = include_str!("../../docs/formats.md")]
    mod formats {}
    #[doc = include_str!("../../docs/http.md")]
    mod http {}
    #[doc = include_str!("../../docs/incidents.md")]
    mod incidents {}
    #[doc = include_str!("../../docs/limits.md")]
    mod limits {}
    #[doc = include_str!("../../docs/migration.md")]
    mod migration {}
    #[doc = include_str!("../../docs/nesting.md")]
    mod nesting {}
    #[doc = include_str!("../../docs/operating.md")]
    mod operating {}
    #[doc = include_str!("../../docs/overload.md")]
    mod overload {}
    #[doc = include_str!("../../docs/performance.md")]
    mod performance {}
    #[doc = include_str!("../../docs/recipes.md")]
    mod recipes {}
    #[doc = include_str!("../../docs/retries.md")]
    mod retries {}
    #[doc = include_str!("../../docs/testing.md")]
    mod testing {}
    #[doc = include_str!("../../docs/upgrading.md")]
    mod upgrading {}
}

#[cfg(doctest)]
#[doc = include_str!("../../docs/settings.md")]
mod settings {}

#[cfg(doctest)]
#[doc = include_str!("../../docs/signatures.md")]
mod signatures {}
