//! Fallback, retry, circuit, bulkhead and timeout, in that order, from each library.

use std::sync::Arc;
use std::time::Duration;

use backon::{ConstantBuilder, Retryable};
use breaker::circuit_breaker;
use failsafe::futures::CircuitBreaker;
use layered::{Execute, Stack as _};
use seatbelt::{RecoveryInfo, ResilienceContext};
use tokio::runtime::Runtime;
use tokio::sync::Semaphore;
use tower::{ServiceBuilder, ServiceExt};
use tower_resilience_bulkhead::BulkheadLayer;
use tower_resilience_circuitbreaker::CircuitBreakerLayer;
use tower_resilience_fallback::FallbackLayer;
use tower_resilience_retry::RetryLayer;
use tower_resilience_timelimiter::TimeLimiterLayer;

use crate::{Case, Extra, FALLBACK, Fault, Load, Round, Stack, body, rounds};

pub const NAMES: [&str; 5] = ["bare", "breaker", "failsafe", "seatbelt", "tower-resilience"];

const TIMEOUT: Duration = Duration::from_secs(1);
const OPEN_FOR: Duration = Duration::from_secs(3600);
const PLACES: usize = 100;

/// One for each of `NAMES`, each with a fresh circuit.
pub fn all<'a>(runtime: &'a Runtime, case: &Case) -> Vec<Round<'a>> {
    let _inside = runtime.enter();
    vec![
        rounds(runtime, case, Bare),
        match case.extra {
            None => rounds(runtime, case, Ours::fresh()),
            Some(Extra::Auto) => rounds(runtime, case, WithAuto),
            Some(Extra::Hedge) => rounds(runtime, case, WithHedge),
        },
        rounds(runtime, case, failsafe()),
        rounds(runtime, case, seatbelt()),
        rounds(runtime, case, tower_resilience()),
    ]
}

/// The cells of a table's row.
pub fn cells(figures: &[f64], decimals: usize) -> String {
    figures.iter().map(|figure| format!("{figure:.decimals$}")).collect::<Vec<_>>().join(" | ")
}

#[derive(Clone)]
struct Bare;

impl Stack for Bare {
    async fn call(&mut self, load: Load, number: u64) -> u64 {
        body(load, number).await.unwrap_or(FALLBACK)
    }
}

#[circuit_breaker(
    group = "bench",
    fallback = fallback,
    timeout_ms = TIMEOUT.as_millis(),
    open_ms = OPEN_FOR.as_millis(),
    max_concurrent = PLACES,
    retry(max_attempts = 3, except = Fault::Down)
)]
pub async fn protected(load: Load, number: u64) -> Result<u64, Fault> {
    body(load, number).await
}

#[circuit_breaker(
    group = "bench",
    fallback = fallback,
    max_concurrent = auto,
    retry(max_attempts = 3, except = Fault::Down)
)]
async fn with_auto(load: Load, number: u64) -> Result<u64, Fault> {
    body(load, number).await
}

#[circuit_breaker(
    group = "bench",
    fallback = fallback,
    max_concurrent = PLACES,
    retry(max_attempts = 3, except = Fault::Down),
    hedge(after_ms = 100)
)]
async fn with_hedge(load: Load, number: u64) -> Result<u64, Fault> {
    body(load, number).await
}

fn fallback(_: Load, _: u64) -> u64 {
    FALLBACK
}

#[derive(Clone)]
pub struct Ours;

impl Ours {
    pub fn fresh() -> Self {
        breaker::registry()
            .get("bench", "protected")
            .expect("the command")
            .reset()
            .expect("a circuit");
        Self
    }
}

impl Stack for Ours {
    async fn call(&mut self, load: Load, number: u64) -> u64 {
        protected(load, number).await.unwrap_or(u64::MAX)
    }
}

#[derive(Clone)]
struct WithAuto;

impl Stack for WithAuto {
    async fn call(&mut self, load: Load, number: u64) -> u64 {
        with_auto(load, number).await.unwrap_or(u64::MAX)
    }
}

#[derive(Clone)]
struct WithHedge;

impl Stack for WithHedge {
    async fn call(&mut self, load: Load, number: u64) -> u64 {
        with_hedge(load, number).await.unwrap_or(u64::MAX)
    }
}

struct Failsafe<B>(B, Semaphore);

pub fn failsafe() -> impl Stack {
    let policy =
        failsafe::failure_policy::consecutive_failures(20, failsafe::backoff::constant(OPEN_FOR));
    Arc::new(Failsafe(
        failsafe::Config::new().failure_policy(policy).build(),
        Semaphore::new(PLACES),
    ))
}

type Policy = failsafe::failure_policy::ConsecutiveFailures<failsafe::backoff::Constant>;

impl Stack for Arc<Failsafe<failsafe::StateMachine<Policy, ()>>> {
    async fn call(&mut self, load: Load, number: u64) -> u64 {
        let Failsafe(circuit, places) = &**self;
        let attempt = || {
            circuit.call(async move {
                let _place = places.try_acquire().map_err(|_| Fault::Refused)?;
                tokio::time::timeout(TIMEOUT, body(load, number))
                    .await
                    .unwrap_or(Err(Fault::Timeout))
            })
        };
        let retried = attempt.retry(ConstantBuilder::new().with_max_times(2));
        retried
            .when(|error| matches!(error, failsafe::Error::Inner(Fault::Timeout)))
            .await
            .unwrap_or(FALLBACK)
    }
}

type Input = (Load, u64);
type Output = Result<u64, Fault>;

struct Layered<S>(Arc<S>);

impl<S> Clone for Layered<S> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<S: layered::Service<Input, Out = Output> + 'static> Stack for Layered<S> {
    async fn call(&mut self, load: Load, number: u64) -> u64 {
        self.0.execute((load, number)).await.unwrap_or(u64::MAX)
    }
}

fn seatbelt() -> impl Stack {
    let context = ResilienceContext::<Input, Output>::new(tick::Clock::new_tokio());
    let recover = |wanted: bool| if wanted { RecoveryInfo::retry() } else { RecoveryInfo::never() };
    // It has no bulkhead.
    static SEMAPHORE: Semaphore = Semaphore::const_new(PLACES);
    let stack = (
        seatbelt::fallback::Fallback::layer("fallback", &context)
            .should_fallback(Output::is_err)
            .fallback_output(Ok(FALLBACK)),
        seatbelt::retry::Retry::layer("retry", &context)
            .clone_input()
            .recovery_with(move |output: &Output, _| recover(*output == Err(Fault::Timeout))),
        seatbelt::breaker::Breaker::layer("circuit", &context)
            .recovery_with(move |output: &Output, _| recover(output.is_err()))
            .rejected_input_error(|_, _| Fault::Refused)
            .failure_threshold(0.5)
            .break_duration(OPEN_FOR),
        seatbelt::timeout::Timeout::layer("timeout", &context)
            .timeout_error(|_| Fault::Timeout)
            .timeout(TIMEOUT),
        Execute::new(|(load, number)| async move {
            let _place = SEMAPHORE.try_acquire().map_err(|_| Fault::Refused)?;
            body(load, number).await
        }),
    );
    Layered(Arc::new(stack.into_service()))
}

#[derive(Clone)]
struct Tower<S>(S);

impl<S: tower::Service<Input, Response = u64, Future: Send> + Clone + Send + 'static> Stack
    for Tower<S>
{
    async fn call(&mut self, load: Load, number: u64) -> u64 {
        let Ok(ready) = self.0.ready().await.map_err(drop) else { return u64::MAX };
        ready.call((load, number)).await.unwrap_or(u64::MAX)
    }
}

fn tower_resilience() -> impl Stack {
    let circuit = CircuitBreakerLayer::builder().wait_duration_in_open(OPEN_FOR).build();
    let places = BulkheadLayer::builder().max_concurrent_calls(PLACES).reject_when_full().build();
    let service = ServiceBuilder::new()
        .layer(FallbackLayer::value(FALLBACK))
        .layer(
            RetryLayer::builder()
                .max_attempts(3)
                .retry_on(|fault: &Fault| *fault == Fault::Timeout)
                .build(),
        )
        .map_err(|_| Fault::Down)
        .layer(circuit.expect("a circuit"))
        .layer(places.expect("a bulkhead"))
        .layer(TimeLimiterLayer::builder().timeout_duration(TIMEOUT).build())
        .service_fn(|(load, number)| body(load, number));
    Tower(service)
}
