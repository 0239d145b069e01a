//! A payment that tells "not charged", "charged" and "unknown" apart.
//!
//! `cargo run --example payment`

use std::sync::Mutex;
use std::time::Duration;

use breaker::{Failure, Outcome, WriteOutcome, circuit_breaker};
use futures_util::future::join_all;

#[derive(Debug)]
enum GatewayError {
    NotConnected,
    Declined,
    /// The request was sent, and no answer came.
    ConnectionLost,
}

type Charge = Result<(), Failure<GatewayError>>;

/// Only a request that never left is sent again. A `WriteOutcome` also keeps a timeout from being retried.
fn as_a_write(result: &Charge) -> WriteOutcome {
    match result {
        Ok(()) | Err(Failure::Inner(GatewayError::Declined)) => Outcome::healthy(),
        Err(Failure::Inner(GatewayError::NotConnected)) => Outcome::failed(),
        Err(_) => Outcome::failed().retry(false),
    }
    .into()
}

#[circuit_breaker(classify = as_a_write, retry(delay_ms = 100), timeout_ms = 500, max_concurrent = 30, rate_per_sec = 80, open_ms = 1000, catch_panic)]
async fn charge(gateway: &Gateway, order: u64) -> Charge {
    Ok(gateway.send(order).await?)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Payment {
    Charged,
    NotCharged,
    /// Ask the gateway later, and do not charge again.
    Unknown,
}

async fn pay(gateway: &Gateway, order: u64) -> Payment {
    match charge(gateway, order).await {
        Ok(()) => Payment::Charged,
        Err(Failure::Inner(GatewayError::NotConnected | GatewayError::Declined)) => {
            Payment::NotCharged
        }
        // The kind does not tell: it may be a retry that was refused.
        Err(Failure::Breaker(error)) if error.attempts() == 0 => Payment::NotCharged,
        Err(_) => Payment::Unknown,
    }
}

/// It fails in every way, and each failure after the request has arrived may come before the charge or after it.
struct Gateway {
    random: Mutex<fastrand::Rng>,
    failing_percent: u8,
    charged: Mutex<Vec<u64>>,
}

impl Gateway {
    fn new(seed: u64, failing_percent: u8) -> Self {
        Self {
            random: Mutex::new(fastrand::Rng::with_seed(seed)),
            failing_percent,
            charged: Mutex::default(),
        }
    }

    async fn send(&self, order: u64) -> Result<(), GatewayError> {
        let mut random = self.random.lock().unwrap().fork();
        let failure = (random.u8(..100) < self.failing_percent).then(|| random.u8(..6));
        tokio::time::sleep(Duration::from_millis(random.u64(..400))).await;
        match failure {
            Some(0 | 1) => return Err(GatewayError::NotConnected),
            Some(2) => return Err(GatewayError::Declined),
            Some(_) if random.bool() => {}
            _ => self.charged.lock().unwrap().push(order),
        }
        match failure {
            None => Ok(()),
            Some(3) => Err(GatewayError::ConnectionLost),
            Some(4) => std::future::pending().await,
            Some(_) => std::panic::resume_unwind(Box::new("the answer does not parse")),
        }
    }
}

/// What each order was told, and whether it was in fact charged.
async fn shop(gateway: Gateway, orders: u64) -> Vec<(Payment, bool)> {
    let order = async |order: u64| {
        tokio::time::sleep(Duration::from_millis(order / 20 * 200)).await;
        pay(&gateway, order).await
    };
    let told = join_all((0..orders).map(order)).await;
    let charged = gateway.charged.into_inner().unwrap();
    let charges = |order| charged.iter().filter(|it| **it == order).count();
    assert!((0..orders).all(|order| charges(order) <= 1), "an order was charged twice");
    told.into_iter().zip((0..).map(|order| charges(order) == 1)).collect()
}

#[tokio::main(flavor = "current_thread", start_paused = true)]
async fn main() {
    let orders = shop(Gateway::new(1, 50), 2000).await;
    for payment in [Payment::Charged, Payment::NotCharged, Payment::Unknown] {
        let told = || orders.iter().filter(|(told, _)| *told == payment);
        let charged = told().filter(|(_, charged)| *charged).count();
        println!("{payment:?}: {} orders, of which the gateway charged {charged}", told().count());
    }
}

#[tokio::test(start_paused = true)]
async fn it_never_says_what_is_not_so() {
    let mut seen = Vec::new();
    for seed in 0..40 {
        seen.extend(shop(Gateway::new(seed, seed as u8 % 10 * 10), 1000).await);
    }
    for (told, charged, occurs) in [
        (Payment::NotCharged, true, false),
        (Payment::Charged, false, false),
        (Payment::NotCharged, false, true),
        (Payment::Charged, true, true),
        (Payment::Unknown, true, true),
    ] {
        assert_eq!(seen.contains(&(told, charged)), occurs, "{told:?}, {charged}");
    }
    let totals = breaker::registry().commands()[0].metrics().totals;
    let kinds = [
        totals.timeouts,
        totals.short_circuited,
        totals.rate_limited,
        totals.rejected - totals.rate_limited,
        totals.retries,
    ];
    assert!(kinds.iter().all(|count| *count > 0), "{kinds:?}");
}
