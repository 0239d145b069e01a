//! A backend at 80% load stalls for ten seconds. Three kinds of client meet it, on a paused clock.
//!
//! The backend has a first-come queue and, like most, also works on requests whose callers have left.

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Duration;

use anyhow::Result;
use breaker::{circuit_breaker, retry};
use tokio::task::{LocalSet, spawn_local};
use tokio::time::{Instant, sleep, sleep_until, timeout};

const SEED: u64 = 1;
const SERVICE_TIME: Duration = Duration::from_millis(10);
const CALLS_A_SECOND: f64 = 80.0;
const STALL: std::ops::Range<u64> = 20..30;
const SECONDS: u64 = 180;
/// An answer that takes longer is of no use to the user, whoever the client is.
const PATIENCE: Duration = Duration::from_secs(4);

struct Backend {
    opened: Instant,
    free_at: Instant,
    requests: u64,
    longest_queue: Duration,
}

type Shared = Rc<RefCell<Backend>>;

async fn ask(backend: &Shared) -> Result<()> {
    let done = {
        let backend = &mut *backend.borrow_mut();
        let mut start = backend.free_at.max(Instant::now());
        if STALL.contains(&(start - backend.opened).as_secs()) {
            start = backend.opened + Duration::from_secs(STALL.end);
        }
        backend.requests += 1;
        backend.longest_queue = backend.longest_queue.max(start - Instant::now());
        backend.free_at = start + SERVICE_TIME;
        backend.free_at
    };
    sleep_until(done).await;
    Ok(())
}

#[retry(timeout_ms = 1000, max_attempts = 3, delay_ms = 100)]
async fn with_retries(backend: &Shared) -> Result<()> {
    ask(backend).await
}

#[circuit_breaker(timeout_ms = 1000, retry(max_attempts = 3, delay_ms = 100, budget_percent = 10))]
async fn with_circuit(backend: &Shared) -> Result<()> {
    ask(backend).await
}

async fn simulate(
    name: &str,
    client: impl AsyncFn(&Shared) -> Result<()> + Copy + 'static,
) -> Result<()> {
    let (opened, mut random) = (Instant::now(), fastrand::Rng::with_seed(SEED));
    let backend = Rc::new(RefCell::new(Backend {
        opened,
        free_at: opened,
        requests: 0,
        longest_queue: Duration::ZERO,
    }));
    let (mut calls, mut arrival) = (Vec::new(), Duration::ZERO);
    while arrival.as_secs() < SECONDS {
        sleep_until(opened + arrival).await;
        let backend = Rc::clone(&backend);
        calls.push((
            arrival,
            spawn_local(
                async move { matches!(timeout(PATIENCE, client(&backend)).await, Ok(Ok(()))) },
            ),
        ));
        arrival += Duration::from_secs_f64(-(1.0 - random.f64()).ln() / CALLS_A_SECOND);
    }
    sleep(PATIENCE).await;

    let (total, mut served, mut last_unserved) = (calls.len(), 0, Duration::ZERO);
    for (arrival, call) in calls {
        match call.await? {
            true => served += 1,
            false => last_unserved = arrival,
        }
    }
    let recovery = match last_unserved.as_secs() + 1 < SECONDS {
        true => format!("{:.1} s", last_unserved.as_secs_f64() - STALL.end as f64),
        false => "never".to_owned(),
    };
    let backend = backend.borrow();
    println!(
        "{name:<20} {:>13.1}% {:>16.2} {:>13.0} s {recovery:>16}",
        100.0 * f64::from(served) / total as f64,
        backend.requests as f64 / total as f64,
        backend.longest_queue.as_secs_f64(),
    );
    Ok(())
}

#[tokio::main(flavor = "current_thread", start_paused = true)]
async fn main() -> Result<()> {
    println!(
        "client               answers served  requests a call   longest queue  time to recover"
    );
    let simulations = async {
        simulate("no protection", ask).await?;
        simulate("plain retries", with_retries).await?;
        simulate("circuit with budget", with_circuit).await
    };
    LocalSet::new().run_until(simulations).await
}
