//! Calls at a steady rate, and backends simple enough to work out by hand.

use std::sync::{Arc, Mutex};

use breaker::settings::Value;
use breaker::{Command, Failure, Pool, Settings, registry};
use futures_util::FutureExt;
use support::*;
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio::time::{Duration, Instant, sleep_until};

/// Each gives how long it took, if it was answered.
pub(crate) struct Calls(Vec<JoinHandle<Option<Duration>>>);

impl Calls {
    /// The percentage that is answered, and the longest time of those.
    pub(crate) async fn answered(self) -> (usize, Duration) {
        let (sent, mut times) = (self.0.len(), Vec::new());
        for call in self.0 {
            times.extend(call.await.unwrap());
        }
        (100 * times.len() / sent, times.into_iter().max().unwrap_or_default())
    }

    pub(crate) async fn percent(self) -> usize {
        self.answered().await.0
    }
}

/// Starts `rate` calls a second for so many `seconds`. Each gets its number, and gives whether it was answered.
pub(crate) async fn send<F>(rate: u64, seconds: u64, call: impl Fn(u64) -> F) -> Calls
where
    F: Future<Output = bool> + Send + 'static,
{
    let (start, mut calls) = (Instant::now(), Vec::new());
    for number in 0..rate * seconds {
        let (call, began) = (call(number), Instant::now());
        calls.push(tokio::spawn(async move { call.await.then(|| began.elapsed()) }));
        sleep_until(start + ms((number + 1) * 1000 / rate)).await;
    }
    Calls(calls)
}

/// The time of a call that is never answered.
pub(crate) const HANGS: u64 = 1 << 32;

/// A call to a backend that takes so long, whatever its load.
pub(crate) fn takes(command: &Command, millis: u64) -> impl Future<Output = bool> + use<> {
    let command = command.clone();
    let body = move || async move {
        sleep(millis).await;
        Ok::<_, Fault>(())
    };
    async move { command.call(body).run().await.is_ok() }
}

/// The same with a key.
pub(crate) fn keyed(
    command: &Command,
    key: u64,
    millis: u64,
) -> impl Future<Output = bool> + use<> {
    let command = command.clone();
    let body = move || sleep(millis).map(Ok::<_, Fault>);
    async move { command.call(body).key(key).run().await.is_ok() }
}

/// A backend whose workers also do the work of callers who have left.
#[derive(Clone)]
pub(crate) struct Workers {
    free_from: Arc<Mutex<Vec<Instant>>>,
    millis: u64,
}

impl Workers {
    /// It gives 200 answers a second.
    pub(crate) fn new() -> Self {
        Self::of(4, 20)
    }

    pub(crate) fn of(count: usize, millis: u64) -> Self {
        Self { free_from: Arc::new(Mutex::new(vec![Instant::now(); count])), millis }
    }

    pub(crate) async fn work(&self) -> Result<(), Fault> {
        let done = {
            let mut free_from = self.free_from.lock().unwrap();
            let first = free_from.iter_mut().min().unwrap();
            *first = Instant::now().max(*first) + ms(self.millis);
            *first
        };
        sleep_until(done).await;
        Ok(())
    }

    pub(crate) fn through(&self, command: &Command) -> impl Future<Output = bool> + use<> {
        let (workers, command) = (self.clone(), command.clone());
        async move { command.call(|| workers.work()).run().await.is_ok() }
    }

    pub(crate) fn as_key(&self, command: &Command, key: u64) -> impl Future<Output = bool> + use<> {
        let (workers, command) = (self.clone(), command.clone());
        async move { command.call(|| workers.work()).key(key).run().await.is_ok() }
    }
}

/// Holds calls on the threads of a pool under `auto`, until it is opened.
pub(crate) struct Gate {
    command: Command,
    pub(crate) pool: Pool,
    is_open: watch::Sender<bool>,
}

impl Gate {
    pub(crate) fn new(timeout_ms: impl Into<Value>) -> Self {
        let command = Command::builder("gate", "blocks").timeout_ms(timeout_ms).build().unwrap();
        let pool = registry().pool("gate").unwrap();
        pool.configure(Settings::new().max_concurrent("auto")).unwrap();
        Self { command, pool, is_open: watch::Sender::new(false) }
    }

    pub(crate) async fn call(&self) -> Result<(), Failure<watch::error::RecvError>> {
        let gate = self.is_open.subscribe();
        let body = move || {
            let mut gate = gate.clone();
            async move { gate.wait_for(|is_open| *is_open).await.map(drop) }
        };
        self.command.call(body).on_thread().run().await
    }

    pub(crate) fn open(&self) {
        self.is_open.send_replace(true);
    }
}
