//! Calls at a steady rate, and backends simple enough to work out by hand.

use std::sync::{Arc, Mutex};

use breaker::Command;
use support::*;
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

/// Four workers of 20 ms, and so 200 answers a second. They also do the work of callers who have left.
#[derive(Clone)]
pub(crate) struct Workers(Arc<Mutex<[Instant; 4]>>);

impl Workers {
    pub(crate) fn new() -> Self {
        Self(Arc::new(Mutex::new([Instant::now(); 4])))
    }

    pub(crate) async fn work(&self) -> Result<(), Fault> {
        let done = {
            let mut free_from = self.0.lock().unwrap();
            let first = free_from.iter_mut().min().unwrap();
            *first = Instant::now().max(*first) + ms(20);
            *first
        };
        sleep_until(done).await;
        Ok(())
    }

    pub(crate) fn through(
        &self,
        command: &Command,
        key: Option<u32>,
    ) -> impl Future<Output = bool> + use<> {
        let (workers, command) = (self.clone(), command.clone());
        async move {
            let call = command.call(|| workers.work());
            if let Some(key) = key { call.key(key).run().await } else { call.run().await }.is_ok()
        }
    }
}
