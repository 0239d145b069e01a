//! The seeded calls that each entrant gets, and their score.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use fastrand::Rng;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, sleep_until};

use crate::backend::Backend;
use crate::entrants::{Protected, TIMEOUT};

const SEED: u64 = 0;

/// Long enough for an entrant to see a healthy backend's latency in about a hundred calls or more.
const WARM_UP: Duration = Duration::from_secs(5);
/// Of the capacity: light enough that hardly a call waits.
const WARM_UP_LOAD: f64 = 0.5;
/// Several rounds of a circuit that opens and closes. It starts with the overload, so that an
/// entrant pays for the time that it takes to react.
const SCORED: Duration = Duration::from_secs(30);

/// Far more than either backend has workers.
pub const BATCH_WORKERS: u32 = 128;
/// The job ends within twenty timeouts, whatever an entrant does.
const BATCH_ITEMS: u32 = 20 * BATCH_WORKERS;

/// Enough that no worker idles and that nginx's burst is spent at once.
const CAPACITY_CALLERS_PER_WORKER: u32 = 6;
/// Leaves out the calls that fill the queues.
const CAPACITY_SETTLES: Duration = Duration::from_secs(1);
/// Over a hundred calls at the slower backend, for an error below one percent.
const CAPACITY_MEASURED: Duration = Duration::from_secs(4);
/// Keeps refused callers from spinning.
const PAUSE_AFTER_REFUSAL: Duration = Duration::from_millis(50);

#[derive(Clone, Copy)]
pub enum Load {
    /// Poisson arrivals at this many times the capacity, which do not wait for answers.
    Open(f64),
    /// Workers that each take the next item when they are done with one. An error loses its item.
    Batch,
}

pub const LOADS: [Load; 4] = [Load::Open(0.7), Load::Open(2.0), Load::Open(5.0), Load::Batch];

pub struct Score {
    /// Of the calls that were answered.
    pub latencies: Vec<Duration>,
    /// How many answers a perfect protection would get.
    pub ideal: f64,
    /// How long after its time each open call was made, which shows a machine that is too busy.
    pub lags: Vec<Duration>,
}

impl Load {
    pub async fn play(self, capacity: f64, protected: Protected<impl Backend>) -> Score {
        match self {
            Self::Open(times) => open(times, capacity, protected).await,
            Self::Batch => batch(capacity, protected).await,
        }
    }
}

impl fmt::Display for Load {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Open(times) => write!(formatter, "{times}×"),
            Self::Batch => formatter.write_str("batch"),
        }
    }
}

/// From half to one and a half times the mean, so that workers do not move in step.
fn size(rng: &mut Rng) -> f64 {
    0.5 + rng.f64()
}

/// When each call is due, and its size.
fn arrivals(times: f64, capacity: f64) -> Vec<(Duration, f64)> {
    let (mut rng, mut arrivals) = (Rng::with_seed(SEED), Vec::new());
    for (mut due, end, times) in
        [(Duration::ZERO, WARM_UP, WARM_UP_LOAD), (WARM_UP, WARM_UP + SCORED, times)]
    {
        loop {
            due += Duration::from_secs_f64(-(1.0 - rng.f64()).ln() / (times * capacity));
            if due >= end {
                break;
            }
            arrivals.push((due, size(&mut rng)));
        }
    }
    arrivals
}

async fn open(times: f64, capacity: f64, protected: Protected<impl Backend>) -> Score {
    let arrivals = arrivals(times, capacity);
    let (began, mut calls, mut lags) = (Instant::now(), JoinSet::new(), Vec::new());
    for (due, size) in arrivals {
        sleep_until(began + due).await;
        lags.push(began.elapsed().saturating_sub(due));
        let protected = protected.clone();
        calls.spawn(async move { (due, protected.call(size).await) });
    }
    let mut calls = calls.join_all().await;
    calls.retain(|(due, _)| *due >= WARM_UP);
    let (offered, possible) = (calls.len() as f64, capacity * SCORED.as_secs_f64());
    // In an overload, what a queue still holds at the end would be work beyond the ideal.
    let counts = |answered| offered <= possible || answered <= WARM_UP + SCORED;
    let latencies =
        calls.into_iter().filter_map(|(due, latency)| latency.filter(|took| counts(due + *took)));
    Score { latencies: latencies.collect(), ideal: offered.min(possible), lags }
}

async fn batch(capacity: f64, protected: Protected<impl Backend>) -> Score {
    let mut rng = Rng::with_seed(SEED);
    let items: Arc<[f64]> = (0..BATCH_ITEMS).map(|_| size(&mut rng)).collect();
    let (next, mut workers) = (Arc::new(AtomicUsize::new(0)), JoinSet::new());
    for _ in 0..BATCH_WORKERS {
        let (items, next, protected) = (Arc::clone(&items), Arc::clone(&next), protected.clone());
        workers.spawn(async move {
            let mut latencies = Vec::new();
            while let Some(size) = items.get(next.fetch_add(1, Ordering::Relaxed)) {
                latencies.extend(protected.call(*size).await);
                // Without it, the first worker to be refused would lose all items by itself.
                tokio::task::yield_now().await;
            }
            latencies
        });
    }
    // No item is held beyond its timeout, so a slow backend cannot get to all of them.
    let longest = TIMEOUT * BATCH_ITEMS / BATCH_WORKERS;
    let ideal = f64::from(BATCH_ITEMS).min(capacity * longest.as_secs_f64());
    Score { latencies: workers.join_all().await.concat(), ideal, lags: Vec::new() }
}

/// The answers a second that patient callers get from a backend which they keep busy.
pub async fn capacity<B: Backend>(backend: B) -> f64 {
    let from = Instant::now() + CAPACITY_SETTLES;
    let (measured, mut callers) = (from..from + CAPACITY_MEASURED, JoinSet::new());
    for _ in 0..CAPACITY_CALLERS_PER_WORKER * B::WORKERS {
        let (backend, measured) = (backend.clone(), measured.clone());
        callers.spawn(async move {
            let mut answers = 0;
            while Instant::now() < measured.end {
                // By its start, as answers come faster than a rate limit while its burst drains.
                let counts = measured.contains(&Instant::now());
                // The mean size, so that no luck of the draw moves the ideal.
                match tokio::time::timeout(CAPACITY_MEASURED, backend.call(1.0)).await {
                    Ok(Ok(())) => answers += u32::from(counts),
                    _ => sleep(PAUSE_AFTER_REFUSAL).await,
                }
            }
            answers
        });
    }
    f64::from(callers.join_all().await.into_iter().sum::<u32>()) / CAPACITY_MEASURED.as_secs_f64()
}
