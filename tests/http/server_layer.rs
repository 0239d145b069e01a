//! What `ServerLayer` answers, and what one route or one client can do to the others.

use std::collections::BTreeSet;
use std::convert::Infallible;
use std::sync::Arc;

use ::tower::{Layer, ServiceExt, service_fn};
use axum::Router;
use axum::body::Body;
use axum::extract::Path;
use axum::http::{Request, Response, StatusCode};
use axum::routing::{get, post};
use breaker::http::ServerLayer;
use breaker::testing::isolate;
use breaker::{Builder, Command, Priority, Retry, State};
use futures_util::{StreamExt, stream};
use support::*;
use tokio::sync::Semaphore;

use crate::counted;
use crate::shedding::{ask, load, served, status};

fn command() -> Builder {
    Command::builder("http", "in")
}

fn app(layer: ServerLayer) -> Router {
    let upload = async |text: String| {
        sleep(20).await;
        text
    };
    // Both routes use one database, which answers 100 queries a second and never drops one.
    let database = Arc::new(Semaphore::new(4));
    let query = move || {
        let database = database.clone();
        let query = tokio::spawn(async move {
            let _connection = database.acquire().await;
            sleep(40).await;
        });
        async { query.await.unwrap() }
    };
    Router::new()
        .route("/status/{code}", get(async |Path(code)| StatusCode::from_u16(code).unwrap()))
        .route("/sleep/{millis}", get(async |Path(millis)| sleep(millis).await))
        .route("/hang", get(std::future::pending::<()>))
        .route("/upload", post(upload))
        .route("/checkout", get(query.clone()))
        .route("/prefetch", get(query))
        .layer(layer)
}

fn upload(app: &Router, after_ms: u64) -> impl Future<Output = u16> + use<> {
    let body = stream::once(sleep(after_ms)).map(|()| Ok::<_, Infallible>("text"));
    let response =
        app.clone().oneshot(Request::post("/upload").body(Body::from_stream(body)).unwrap());
    async { response.await.unwrap().status().as_u16() }
}

#[tokio::test(start_paused = true)]
async fn a_shed_request_gets_503_with_a_jittered_wait_and_its_body_is_not_read() {
    let (_isolation, command) = (isolate(), command().max_concurrent(1).build().unwrap());
    let (app, mut waits) = (app(ServerLayer::new(command)), BTreeSet::new());
    let running = tokio::spawn(status(app.clone(), "/hang"));
    settle().await;
    for _ in 0..200 {
        let body = stream::poll_fn(|_| -> std::task::Poll<Option<std::io::Result<String>>> {
            panic!("read")
        });
        let request = Request::post("/upload").body(Body::from_stream(body)).unwrap();
        let response = app.clone().oneshot(request).await.unwrap();
        assert_eq!(response.status(), 503);
        waits.insert(response.headers()["retry-after"].to_str().unwrap().to_owned());
    }
    assert_eq!(Vec::from_iter(waits), ["1", "2", "3", "4", "5"]);
    assert_eq!(running.await.unwrap(), 504);
}

#[tokio::test(start_paused = true)]
async fn failures_are_counted_and_open_no_circuit_but_an_operator_can() {
    let _isolation = isolate();
    let command = command().consecutive_failures(2).retry(Retry::new()).build().unwrap();
    let app = app(ServerLayer::new(command.clone()));
    for (path, expected) in
        [("/status/500", 500), ("/hang", 504), ("/status/429", 429), ("/none", 404)]
    {
        for _ in 0..30 {
            assert_eq!(status(app.clone(), path).await, expected);
        }
    }
    assert_eq!((counted(&command), command.state()), ([60, 30, 30], State::Closed));
    command.force_open().unwrap();
    assert_eq!(status(app, "/status/200").await, 503);
}

#[tokio::test(start_paused = true)]
async fn a_rate_limit_gives_429_and_a_wait_that_times_out_gives_503() {
    let _isolation = isolate();
    let rated = app(ServerLayer::new(command().rate_per_sec(0.1).burst(1).build().unwrap()));
    assert_eq!(status(rated.clone(), "/status/200").await, 200);
    let response = rated.oneshot(Request::new(Body::empty())).await.unwrap();
    assert_eq!((response.status().as_u16(), &response.headers()["retry-after"]), (429, &10.into()));

    let queued = Command::builder("http", "queued").max_concurrent(1).max_queued(1);
    let app = app(ServerLayer::new(queued.build().unwrap()));
    let both = tokio::join!(status(app.clone(), "/hang"), status(app.clone(), "/hang"));
    assert_eq!(both, (504, 503));
}

#[tokio::test(start_paused = true)]
async fn a_route_that_hangs_or_fails_costs_the_others_nothing() {
    let (_isolation, command) = (isolate(), command().max_concurrent("auto").build().unwrap());
    let app = app(ServerLayer::new(command.clone()));
    let (_, _, healthy, rare) = tokio::join!(
        ask(&app, "/hang", 200, 20),
        ask(&app, "/status/500", 100, 20),
        ask(&app, "/sleep/50", 50, 20),
        ask(&app, "/checkout", 5, 20),
    );
    assert_eq!((served(&healthy).len(), served(&rare).len()), (1000, 100));
    let keys = BTreeSet::from_iter(command.keys().into_iter().map(|(key, _)| key));
    assert_eq!(Vec::from_iter(keys), ["/checkout", "/hang", "/sleep/{millis}", "/status/{code}"]);
}

#[tokio::test(start_paused = true)]
async fn a_client_that_sends_slowly_closes_the_route_to_nobody() {
    let (_isolation, command) = (isolate(), command().max_concurrent("auto").build().unwrap());
    let app = app(ServerLayer::new(command.clone()));
    let (slow, prompt) =
        tokio::join!(load(300, 20, || upload(&app, 60_000)), load(20, 20, || upload(&app, 1)));
    assert!(slow.iter().all(|end| end.0 == 504));
    assert_eq!((served(&prompt).len(), command.metrics().max_concurrent), (400, None));
}

#[tokio::test(start_paused = true)]
async fn a_client_that_leaves_early_or_asks_for_too_much_closes_the_route_to_nobody() {
    for patience in [5, 150, 5000] {
        let (_isolation, command) = (isolate(), command().max_concurrent("auto").build().unwrap());
        let app = app(ServerLayer::new(command));
        let careless = async {
            sleep(5000).await;
            let leave = || tokio::time::timeout(ms(patience), status(app.clone(), "/sleep/60000"));
            load(200, 20, || futures_util::FutureExt::map(leave(), |it| it.unwrap_or(0))).await
        };
        let (_, others) = tokio::join!(careless, ask(&app, "/sleep/50", 40, 30));
        assert!(served(&others).len() >= 1190, "{patience}: {}", served(&others).len());
    }
}

#[tokio::test(start_paused = true)]
async fn checkouts_pass_a_flood_of_prefetches_to_their_database() {
    let (_isolation, command) =
        (isolate(), command().max_concurrent("auto").priority("low").build().unwrap());
    let app = app(ServerLayer::new(command).priority(|request| match request.uri.path() {
        "/checkout" => Priority::Critical,
        _ => Priority::Low,
    }));
    tokio::join!(ask(&app, "/checkout", 50, 10), ask(&app, "/prefetch", 20, 10));
    let (checkouts, prefetches) =
        tokio::join!(ask(&app, "/checkout", 50, 60), ask(&app, "/prefetch", 950, 60));
    let (checkouts, prefetches) = (served(&checkouts).len(), served(&prefetches).len());
    assert!(checkouts >= 2850 && checkouts + prefetches >= 5400, "{checkouts} and {prefetches}");
}

#[tokio::test]
async fn it_keeps_the_types_of_any_service_and_passes_on_its_errors() {
    let (_isolation, command) = (isolate(), command().key_max_concurrent(5).build().unwrap());
    let service =
        ServerLayer::new(command.clone()).layer(service_fn(async |request: Request<String>| {
            if request.body().is_empty() {
                Err(Fault::NotFound)
            } else {
                Ok(Response::new(request.into_body()))
            }
        }));
    let send = |path, body: &str| {
        service.clone().oneshot(Request::post(path).body(body.to_owned()).unwrap())
    };
    assert_eq!(send("/users/1", "echo").await.unwrap().into_body(), "echo");
    assert_eq!(send("/users/2", "").await.unwrap_err(), Fault::NotFound);
    assert_eq!(
        (counted(&command), command.keys()),
        ([1, 1, 0], vec![("/users".to_owned(), State::Closed)])
    );
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn an_idle_server_on_a_socket_sheds_nothing_and_keeps_its_limit_on_bodies() {
    let _isolation = isolate();
    let command = command().max_concurrent("auto").timeout_ms(60_000).build().unwrap();
    let (url, client) = (serve(app(ServerLayer::new(command))).await + "/upload", http::client());
    let send = async |body: String| client.post(&url).body(body).send().await.unwrap();
    let echoes = (0..100).map(async |number| send(number.to_string()).await.text().await.unwrap());
    let numbers: Vec<_> = (0..100).map(|number| number.to_string()).collect();
    assert_eq!(futures_util::future::join_all(echoes).await, numbers);
    assert_eq!(send("x".repeat(2 * 1024 * 1024 + 1)).await.status(), 413);
}

#[tokio::test(start_paused = true)]
async fn a_body_that_is_only_read_late_gives_its_handler_no_more_time() {
    let (_isolation, command) = (isolate(), command().build().unwrap());
    let read_late = async |body: Body| {
        sleep(600).await;
        axum::body::to_bytes(body, 99).await.unwrap();
        sleep(600).await;
    };
    let app = Router::new().route("/upload", post(read_late)).layer(ServerLayer::new(command));
    let request = Request::post("/upload").body(Body::from("text")).unwrap();
    assert_eq!(app.oneshot(request).await.unwrap().status(), 504);
}
