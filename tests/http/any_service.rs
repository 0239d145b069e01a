use std::task::Poll;

use axum::Router;
use axum::extract::Path;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use breaker::testing::isolate;
use breaker::tower::{CommandLayer, RequestScopeLayer, Statuses};
use breaker::{Command, ErrorKind, Failure, Outcome, Retry, Settings, State};
use support::http::{self, client};
use support::*;
use tower::{Layer, Service, ServiceExt, service_fn};

async fn status(Path(status): Path<u16>) -> StatusCode {
    if status == 0 {
        std::future::pending::<()>().await;
    }
    StatusCode::from_u16(status).unwrap()
}

fn is_server_error(response: &Response) -> bool {
    response.status().is_server_error()
}

#[tokio::test]
async fn an_axum_service_trips_and_answers_with_the_status_of_each_refusal() {
    let _isolation = isolate();
    let command =
        Command::builder("web", "status").consecutive_failures(2).open_ms(60_000).build().unwrap();
    let layer = CommandLayer::new(command.clone())
        .fail_on(is_server_error)
        .on_refusal(IntoResponse::into_response);
    let url = serve(Router::new().route("/{status}", get(status)).layer(layer)).await;
    let ask = async |status: u16| {
        let response = client().get(format!("{url}/{status}")).send().await.unwrap();
        (response.status().as_u16(), response.headers().contains_key("retry-after"))
    };
    assert_eq!([ask(404).await, ask(507).await], [(404, false), (507, false)]);
    command.configure(Settings::new().timeout_ms(20)).unwrap();
    assert_eq!([ask(0).await, ask(200).await], [(504, false), (503, true)]);
    command.reset().unwrap();
    command.configure(Settings::new().timeout_ms(20_000).rate_per_sec(0.01)).unwrap();
    assert_eq!([ask(200).await, ask(200).await], [(200, false), (429, true)]);
}

#[tokio::test]
async fn a_fallback_response_replaces_a_failing_one_and_each_key_has_a_circuit() {
    let _isolation = isolate();
    let command = Command::builder("web", "status").min_calls(1).open_ms(60_000).build().unwrap();
    let layer = CommandLayer::new(command)
        .fail_on(is_server_error)
        .key(|request: &axum::extract::Request| request.uri().path().to_owned())
        .fallback(|cause| format!("{:?}", cause.kind().unwrap()).into_response());
    let url = serve(Router::new().route("/{status}", get(status)).layer(layer)).await;
    for (path, expected) in [(500, "BadResult"), (500, "Open"), (200, "")] {
        assert_eq!(http::text(format!("{url}/{path}")).await, expected);
    }
}

#[tokio::test(start_paused = true)]
async fn only_the_chosen_requests_are_retried() {
    let _isolation = isolate();
    let command = Command::builder("any", "service").retry(Retry::new()).build().unwrap();
    let layer = CommandLayer::new(command)
        .ignore(|fault| *fault == Fault::NotFound)
        .retry_requests(|(safe, _): &(bool, Backend)| *safe);
    let service =
        layer.layer(service_fn(async |(_, backend): (bool, Backend)| backend.run().await));
    let ask = async |safe, script| {
        service.clone().oneshot((safe, Backend::new(script))).await.map_err(Failure::into_error)
    };
    assert_eq!(
        [ask(true, "F H S").await, ask(false, "F S").await, ask(true, "I S").await],
        [Ok(3), Err(Fault::Down(1)), Err(Fault::NotFound)]
    );
}

#[tokio::test(start_paused = true)]
async fn a_service_that_is_never_ready_times_out() {
    #[derive(Clone)]
    struct Stuck;
    impl Service<()> for Stuck {
        type Response = ();
        type Error = Fault;
        type Future = std::future::Ready<Result<(), Fault>>;
        fn poll_ready(&mut self, _: &mut std::task::Context<'_>) -> Poll<Result<(), Fault>> {
            Poll::Pending
        }
        fn call(&mut self, (): ()) -> Self::Future {
            panic!("called before it was ready")
        }
    }
    let _isolation = isolate();
    let command = Command::builder("any", "stuck").min_calls(1).build().unwrap();
    let service = CommandLayer::new(command.clone()).layer(Stuck);
    assert_eq!(
        (service.clone().oneshot(()).await.unwrap_err().kind(), command.state()),
        (Some(ErrorKind::Timeout), State::Open)
    );

    sleep(3500).await;
    let Err(Failure::Breaker(open)) = service.oneshot(()).await else {
        panic!("it is not refused")
    };
    let response = Statuses::new()
        .with(ErrorKind::Open, StatusCode::TOO_MANY_REQUESTS)
        .response::<String>(&open);
    assert_eq!((response.status().as_u16(), response.body().as_str()), (429, "Too Many Requests"));
    assert_eq!(response.headers()["retry-after"], "2");
}

#[tokio::test]
async fn each_request_gets_a_scope_of_its_own() {
    let (_isolation, backend) = (isolate(), Backend::new("S"));
    let command = Command::builder("web", "cached").build().unwrap();
    let handler = async move || {
        let cached = || command.call(|| backend.run()).cache_key(()).run();
        format!("{:?}", [cached().await, cached().await])
    };
    let url = serve(Router::new().route("/", get(handler)).layer(RequestScopeLayer::new())).await;
    assert_eq!(
        [http::text(&url).await, http::text(&url).await],
        ["[Ok(1), Ok(1)]", "[Ok(2), Ok(2)]"]
    );
}

#[tokio::test(start_paused = true)]
async fn results_are_classified() {
    let _isolation = isolate();
    let command = Command::builder("any", "classified").retry(Retry::new()).build().unwrap();
    let layer = CommandLayer::new(command.clone())
        .succeed_on(|fault| *fault == Fault::NotFound)
        .classify(|result| match result {
            Ok(1) => Outcome::ignored().retry(true).retry_after(ms(30)),
            _ => Outcome::failed(),
        })
        .retry_requests(|_| true)
        .fallback(|_| 0);
    let service = layer.layer(service_fn(async |backend: Backend| backend.run().await));
    let backend = Backend::new("S I");
    assert_eq!(service.oneshot(backend.clone()).await, Err(Fault::NotFound));
    let totals = command.metrics().totals;
    assert_eq!((backend.gaps(), totals.ignored, totals.successes), (vec![30], 1, 1));
}

#[tokio::test]
async fn the_refusal_of_one_dependency_does_not_open_the_layer_around_all_routes() {
    let _isolation = isolate();
    let inner = Command::builder("web", "dependency").build().unwrap();
    inner.force_open().unwrap();
    let dependency = async move || inner.call(|| async { Ok::<_, String>(()) }).run().await;
    let all = Command::builder("web", "all").consecutive_failures(1).build().unwrap();
    let layer = CommandLayer::new(all.clone())
        .fail_on(is_server_error)
        .on_refusal(IntoResponse::into_response);
    let url = serve(
        Router::new()
            .route("/dependent", get(dependency))
            .route("/{status}", get(status))
            .layer(layer),
    )
    .await;
    for (path, status) in [("dependent", 503), ("200", 200), ("507", 507), ("200", 503)] {
        assert_eq!(client().get(format!("{url}/{path}")).send().await.unwrap().status(), status);
    }
}

#[tokio::test(start_paused = true)]
async fn only_the_chosen_requests_are_hedged() {
    let _isolation = isolate();
    let command = Command::builder("any", "hedged")
        .hedge(breaker::Hedge::new().after_ms(10))
        .build()
        .unwrap();
    let layer = CommandLayer::new(command).retry_requests(|(safe, _): &(bool, Backend)| *safe);
    let service =
        layer.layer(service_fn(async |(_, backend): (bool, Backend)| backend.run().await));
    for (safe, run) in [(false, 1), (true, 2)] {
        assert_eq!(service.clone().oneshot((safe, Backend::new("S500 S"))).await.unwrap(), run);
    }
}
