//! A server whose runtime falls behind, on the paused clock. A handler burns CPU by moving that clock.

use std::convert::Infallible;
use std::time::Duration;

use ::tower::{Layer, ServiceExt, service_fn};
use axum::Router;
use axum::body::Body;
use axum::extract::Path;
use axum::http::{Request, Response};
use axum::routing::get;
use breaker::http::{GrpcLayer, ServerLayer};
use breaker::testing::isolate;
use breaker::{Builder, Command, Priority};
use futures_util::FutureExt;
use futures_util::future::join_all;
use support::*;
use tokio::task::yield_now;
use tokio::time::Instant;

fn burn(millis: u64) {
    tokio::time::advance(ms(millis)).now_or_never();
}

fn auto() -> Builder {
    Command::builder("http", "in").max_concurrent("auto")
}

fn rank(request: &axum::http::request::Parts) -> Priority {
    if request.uri.query() == Some("critical") { Priority::Critical } else { Priority::Normal }
}

fn app(command: &Command) -> Router {
    let later = async |Path(millis)| {
        sleep(20).await;
        burn(millis)
    };
    let yields = async |Path(millis)| {
        yield_now().await;
        burn(millis)
    };
    let layer = ServerLayer::new(command.clone()).skip(|request| request.uri.path() == "/health");
    Router::new()
        .route("/burn/{millis}", get(async |Path(millis)| burn(millis)))
        .route("/yields/{millis}", get(yields))
        .route("/later/{millis}", get(later))
        .route("/health", get(async || ()))
        .layer(layer.priority(rank))
}

pub(crate) async fn status(app: Router, path: &str) -> u16 {
    app.oneshot(Request::get(path).body(Body::empty()).unwrap()).await.unwrap().status().as_u16()
}

/// Like a socket, it has kept all that came while the runtime was busy. Gives each status, and its latency in ms.
pub(crate) async fn load<F: Future<Output = u16> + Send + 'static>(
    per_sec: u32,
    seconds: u32,
    ask: impl Fn() -> F,
) -> Vec<(u16, u128)> {
    let (began, mut requests) = (Instant::now(), Vec::new());
    for number in 0..per_sec * seconds {
        let (due, request) = (began + Duration::from_secs(1) * number / per_sec, ask());
        if due > Instant::now() {
            tokio::task::coop::unconstrained(tokio::time::sleep_until(due)).await;
        }
        requests.push(tokio::spawn(async move { (request.await, due.elapsed().as_millis()) }));
    }
    join_all(requests).await.into_iter().map(Result::unwrap).collect()
}

pub(crate) async fn ask(
    app: &Router,
    path: &'static str,
    per_sec: u32,
    seconds: u32,
) -> Vec<(u16, u128)> {
    let app = app.clone();
    tokio::spawn(load(per_sec, seconds, move || status(app.clone(), path))).await.unwrap()
}

/// The latencies of the answers, from the lowest.
pub(crate) fn served(ends: &[(u16, u128)]) -> Vec<u128> {
    let mut latencies: Vec<_> = ends.iter().filter(|end| end.0 == 200).map(|end| end.1).collect();
    latencies.sort();
    latencies
}

#[tokio::test(start_paused = true)]
async fn at_twice_its_capacity_a_server_answers_quickly_and_sheds_the_rest() {
    for path in ["/burn/5", "/yields/5", "/later/5"] {
        for timeout in [1000, 30_000] {
            let (_isolation, (logs, _guard)) = (isolate(), Logs::capture());
            let command = auto().timeout_ms(timeout).build().unwrap();
            let ends = ask(&app(&command), path, 400, 12).await;
            let (served, shed) = (served(&ends), ends.iter().filter(|end| end.0 == 503).count());
            assert!(served.len() > 2300, "{path} {timeout}: {}", served.len());
            assert!(
                served[served.len() / 2] < 200,
                "{path} {timeout}: {}",
                served[served.len() / 2]
            );
            assert!(served.len() + shed > 4700, "{path} {timeout}: {shed}");
            assert!(
                (1..=2).contains(&logs.count("the runtime has fallen behind")),
                "{}",
                logs.text()
            );

            assert_eq!(served_count(&app(&command), path, 150, 3).await, 450);
            assert_eq!((command.metrics().queued, command.metrics().in_flight), (0, 0));
        }
    }
}

async fn served_count(app: &Router, path: &'static str, per_sec: u32, seconds: u32) -> usize {
    served(&ask(app, path, per_sec, seconds).await).len()
}

#[tokio::test(start_paused = true)]
async fn critical_and_skipped_requests_pass_a_flood() {
    let (_isolation, command) = (isolate(), auto().build().unwrap());
    let app = app(&command);
    let (flood, critical, health) = tokio::join!(
        ask(&app, "/burn/5", 1900, 5),
        ask(&app, "/burn/5?critical", 100, 5),
        ask(&app, "/health", 10, 5),
    );
    let (flood, critical, health) = (served(&flood), served(&critical), served(&health));
    assert_eq!((critical.len(), health.len()), (500, 50));
    let figures = (critical[499], health[49], flood.len());
    assert!(figures.0 < 150 && figures.1 < 100 && figures.2 > 450, "{figures:?}");
    let totals = command.metrics().totals;
    assert_eq!((totals.attempts(), totals.critical_rejected), (10_000, 0));
    assert_eq!(totals.normal_rejected, 9500 - flood.len() as u64);
}

#[tokio::test(start_paused = true)]
async fn a_burst_and_a_fixed_number_of_clients_are_served_whole() {
    let (_isolation, command) = (isolate(), auto().build().unwrap());
    let app = app(&command);
    for _ in 0..5 {
        let burst = join_all((0..170).map(|_| tokio::spawn(status(app.clone(), "/burn/5")))).await;
        assert!(burst.into_iter().all(|status| status.unwrap() == 200));
        sleep(300).await;
    }
    let client = |app: Router| async move {
        for _ in 0..20 {
            assert_eq!(status(app.clone(), "/burn/5").await, 200);
        }
    };
    let clients = join_all((0..150).map(|_| tokio::spawn(client(app.clone())))).await;
    assert!(clients.iter().all(Result::is_ok));
}

#[tokio::test(start_paused = true)]
async fn one_blocking_call_sheds_nothing_that_can_be_served_in_time() {
    let (_isolation, command) = (isolate(), auto().build().unwrap());
    let app = app(&command);
    let blocks = async {
        sleep(2000).await;
        status(app.clone(), "/burn/1500").await
    };
    let (ends, _) = tokio::join!(ask(&app, "/burn/5", 100, 8), blocks);
    assert!(served(&ends).len() >= 799, "{}", served(&ends).len());
}

#[tokio::test(start_paused = true)]
async fn a_busy_task_beside_the_server_does_not_crowd_its_handlers_out() {
    let (_isolation, command) = (isolate(), auto().build().unwrap());
    tokio::spawn(async {
        loop {
            burn(80);
            yield_now().await;
        }
    });
    assert_eq!(served_count(&app(&command), "/burn/5", 120, 10).await, 1200);
}

#[tokio::test(start_paused = true)]
async fn waiters_whose_clients_leave_hold_up_nobody() {
    let (_isolation, command) =
        (isolate(), auto().timeout_ms(breaker::settings::Value::Off).build().unwrap());
    let mut requests: Vec<_> =
        (0..20).map(|_| Box::pin(status(app(&command), "/burn/50"))).collect();
    requests.retain_mut(|request| request.now_or_never().is_none());
    assert_eq!(command.metrics().queued, 18);
    // The first two get their turn, and leave without a look at it.
    settle().await;
    assert_eq!(
        join_all(requests.split_off(5).into_iter().inspect(|_| requests.clear())).await,
        [200; 13]
    );
    assert_eq!((command.metrics().queued, command.metrics().totals.cancelled), (0, 5));
}

#[tokio::test(start_paused = true)]
async fn without_auto_nothing_waits_for_the_runtime() {
    let (_isolation, command) = (isolate(), Command::builder("http", "in").build().unwrap());
    let all_at_once = (0..50).map(|_| status(app(&command), "/burn/50").now_or_never());
    assert_eq!(all_at_once.collect::<Vec<_>>(), [Some(200); 50]);
}

#[tokio::test(start_paused = true)]
async fn a_grpc_server_sheds_in_the_same_way() {
    let (_isolation, command) = (isolate(), auto().build().unwrap());
    let layer = GrpcLayer::server(command).priority(rank).skip(|it| it.uri.path() == "/health");
    let server = layer.layer(service_fn(async |request: Request<()>| {
        burn(if request.uri() == "/health" { 0 } else { 5 });
        Ok::<_, Infallible>(
            Response::builder().header("grpc-status", 0).body(Body::empty()).unwrap(),
        )
    }));
    let ask = |path: &'static str, per_sec| {
        let server = server.clone();
        tokio::spawn(load(per_sec, 10, move || {
            server.clone().oneshot(Request::post(path).body(()).unwrap()).map(|response| {
                let headers = response.unwrap().into_parts().0.headers;
                if headers["grpc-status"] == "0" {
                    return 200;
                }
                let wait = headers["grpc-retry-pushback-ms"].to_str().unwrap().parse().unwrap();
                assert!(headers["grpc-status"] == "14" && (1..=5000).contains(&wait));
                503
            })
        }))
    };
    let ends =
        join_all([ask("/t.T/A", 500), ask("/t.T/B?critical", 100), ask("/health", 10)]).await;
    let [flood, critical, health] = [0, 1, 2].map(|index| served(ends[index].as_ref().unwrap()));
    assert_eq!((critical.len(), health.len()), (1000, 100));
    assert!(flood.len() > 950 && flood[flood.len() / 2] < 200, "{}", flood.len());
}
