//! Each protection that the arena tries. All but the first have a timeout of one second.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::task::Poll;
use std::time::Duration;

use breaker::{Builder, Command, Hedge};
use failsafe::futures::CircuitBreaker;
use failsafe::{backoff, failure_policy};
use layered::{Execute, Service as _, Stack as _};
use seatbelt::{RecoveryInfo, ResilienceContext};
use tower::util::BoxCloneSyncService;
use tower::{Layer, Service};
use tower_resilience_adaptive::{Aimd, Gradient2, IntoLayer, Vegas};
use tower_resilience_bulkhead::BulkheadLayer;
use tower_resilience_circuitbreaker::CircuitBreakerLayer;

use crate::scenes::Request;

const SECOND: Duration = Duration::from_secs(1);

type Answer = Result<(), ()>;

/// One replica's protection. It says whether a request was answered.
pub type Protection = Box<dyn Fn(Request) -> Pin<Box<dyn Future<Output = bool> + Send>>>;

pub type Entrant = (&'static str, fn() -> Protection);

/// A tuned circuit opens at half failing, and for one second. A tuned limiter starts at 100, may
/// reach 1000, and bears more latency.
pub const ENTRANTS: [Entrant; 18] = [
    ("no protection", || protection(|request| async move { request.send().await.is_ok() })),
    ("breaker", || ours(|builder| builder)),
    ("breaker, auto", || ours(|builder| builder.max_concurrent("auto"))),
    ("breaker, auto and hedge", || {
        ours(|builder| builder.max_concurrent("auto").hedge(Hedge::new()))
    }),
    ("failsafe", || failsafe(failsafe::Config::new().build())),
    ("failsafe, tuned", || {
        let open = backoff::constant(SECOND);
        let policy = failure_policy::success_rate_over_time_window(0.5, 20, 2 * SECOND, open);
        failsafe(failsafe::Config::new().failure_policy(policy).build())
    }),
    ("seatbelt", || seatbelt_circuit(false)),
    ("seatbelt, tuned", || seatbelt_circuit(true)),
    ("seatbelt hedging at 20 ms", seatbelt_hedging),
    ("tower-resilience circuit", || {
        tower(CircuitBreakerLayer::builder().build().expect("a circuit"))
    }),
    ("tower-resilience circuit, tuned", || {
        tower(
            CircuitBreakerLayer::builder()
                .wait_duration_in_open(SECOND)
                .build()
                .expect("a circuit"),
        )
    }),
    ("tower-resilience bulkhead of 25", || {
        let bulkhead = BulkheadLayer::builder().max_concurrent_calls(25).reject_when_full();
        tower(bulkhead.build().expect("a bulkhead"))
    }),
    ("tower-resilience AIMD", || tower(Aimd::builder().build().expect("a limiter").into_layer())),
    ("tower-resilience AIMD, tuned", || {
        let limiter = Aimd::builder().initial_limit(100).max_limit(1000).decrease_factor(0.9);
        tower(limiter.latency_threshold(SECOND * 35 / 100).build().expect("a limiter").into_layer())
    }),
    ("tower-resilience Vegas", || tower(Vegas::builder().build().expect("a limiter").into_layer())),
    ("tower-resilience Vegas, tuned", || {
        let limiter = Vegas::builder().initial_limit(100).max_limit(1000).min_limit(20);
        tower(limiter.alpha(20).beta(40).build().expect("a limiter").into_layer())
    }),
    ("tower-resilience Gradient2", || {
        tower(Gradient2::builder().build().expect("a limiter").into_layer())
    }),
    ("tower-resilience Gradient2, tuned", || {
        let limiter = Gradient2::builder().initial_limit(100).max_limit(1000).min_limit(20);
        tower(limiter.rtt_tolerance(2.0).build().expect("a limiter").into_layer())
    }),
];

fn protection<F>(call: impl Fn(Request) -> F + 'static) -> Protection
where
    F: Future<Output = bool> + Send + 'static,
{
    Box::new(move |request| Box::pin(call(request)))
}

async fn send_in_time(request: Request) -> Answer {
    tokio::time::timeout(SECOND, request.send()).await.map_err(drop)?.map_err(drop)
}

fn ours(build: fn(Builder) -> Builder) -> Protection {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    let name = NEXT.fetch_add(1, Ordering::Relaxed).to_string();
    let command = build(Command::builder("arena", name)).build().expect("a command");
    protection(move |request| {
        let command = command.clone();
        async move { command.call(|| request.send()).run().await.is_ok() }
    })
}

fn failsafe<P>(circuit: failsafe::StateMachine<P, ()>) -> Protection
where
    P: failsafe::FailurePolicy + Send + Sync + 'static,
{
    protection(move |request| {
        let call = circuit.call(send_in_time(request));
        async { call.await.is_ok() }
    })
}

fn recovery(answer: &Answer) -> RecoveryInfo {
    if answer.is_err() { RecoveryInfo::retry() } else { RecoveryInfo::never() }
}

fn layered(service: impl layered::Service<Request, Out = Answer> + 'static) -> Protection {
    let service = Arc::new(service);
    protection(move |request| {
        let service = Arc::clone(&service);
        async move { service.execute(request).await.is_ok() }
    })
}

fn seatbelt_circuit(tuned: bool) -> Protection {
    let context = ResilienceContext::<Request, Answer>::new(tick::Clock::new_tokio());
    let mut circuit = seatbelt::breaker::Breaker::layer("circuit", &context)
        .recovery_with(|answer, _| recovery(answer))
        .rejected_input_error(|_, _| ());
    if tuned {
        circuit = circuit
            .failure_threshold(0.5)
            .min_throughput(20)
            .sampling_duration(2 * SECOND)
            .break_duration(SECOND)
            .half_open_mode(seatbelt::breaker::HalfOpenMode::quick());
    }
    layered((circuit, Execute::new(send_in_time)).into_service())
}

fn seatbelt_hedging() -> Protection {
    let context = ResilienceContext::<Request, Answer>::new(tick::Clock::new_tokio());
    let hedging = seatbelt::hedging::Hedging::layer("hedging", &context)
        .clone_input()
        .recovery_with(|answer, _| recovery(answer))
        .hedging_delay(SECOND / 50);
    layered((hedging, Execute::new(send_in_time)).into_service())
}

/// Load is shed in front of the layer, as a limiter would otherwise queue calls without bound.
fn tower<L>(layer: L) -> Protection
where
    L: Layer<BoxCloneSyncService<Request, (), ()>>,
    L::Service: Service<Request, Future: Send> + Clone + Send + 'static,
{
    let service = layer.layer(BoxCloneSyncService::new(tower::service_fn(send_in_time)));
    protection(move |request| {
        let mut service = service.clone();
        async move {
            let is_ready =
                poll_fn(|cx| Poll::Ready(matches!(service.poll_ready(cx), Poll::Ready(Ok(())))))
                    .await;
            let call = is_ready.then(|| service.call(request));
            drop(service);
            let Some(call) = call else { return false };
            call.await.is_ok()
        }
    })
}
