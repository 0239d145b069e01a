use std::time::Duration;

use breaker::events::EventKind;
use breaker::http::Middleware;
use breaker::testing::isolate;
use breaker::{Builder, Command, Error, ErrorKind, Hedge, Outcome, Retry, State};
use reqwest::Method;
use reqwest_middleware::{ClientBuilder, ClientWithMiddleware};
use support::*;

use crate::server::{Server, refusing};
use crate::{counted, patient};

fn protected(builder: Builder) -> (ClientWithMiddleware, Command) {
    let command = builder.build().unwrap();
    (ClientBuilder::new(http::client()).with(Middleware::new(command.clone())).build(), command)
}

#[tokio::test]
async fn each_status_comes_back_as_the_response_and_only_some_are_failures() {
    let server = Server::start().await;
    for (statuses, attempts, counts) in
        [([200, 400, 404, 409, 501], 1, [1, 0, 0]), ([408, 429, 500, 503, 599], 3, [0, 3, 0])]
    {
        for status in statuses {
            let (_isolation, url) = (isolate(), server.at(&status.to_string()));
            let (client, command) = protected(patient());
            let response = client.get(&url).send().await.unwrap();
            assert_eq!(
                (response.status().as_u16(), response.url().as_str(), response.content_length()),
                (status, &*url, Some(4))
            );
            assert_eq!(
                (response.text().await.unwrap().as_str(), counted(&command)),
                ("body", counts)
            );
            server.took(attempts).await;
        }
    }
}

#[tokio::test]
async fn each_host_and_port_has_a_circuit_whose_opening_names_the_status() {
    let (_isolation, (logs, _guard)) = (isolate(), Logs::capture());
    let ((client, command), sick, well) =
        (protected(patient().min_calls(2)), Server::start().await, Server::start().await);
    assert_eq!(client.get(sick.at("503")).send().await.unwrap().status(), 503);
    let refusal = client.get(sick.at("200")).send().await.unwrap_err();
    assert_eq!(Error::find(&refusal).unwrap().kind(), ErrorKind::Open);
    assert_eq!(client.get(well.at("200")).send().await.unwrap().status(), 200);
    assert_eq!(command.keys()[0], (sick.url.replace("http://", ""), State::Open));
    assert_contains!(logs.text(), r#"error="503 Service Unavailable""#);
}

#[tokio::test]
async fn only_what_is_safe_is_sent_again() {
    let (_isolation, server) = (isolate(), Server::start().await);
    let (client, command) = protected(patient().min_calls(999));
    for path in ["503", "reset"] {
        let with = |method| client.request(method, server.at(path)).body("payload");
        let streamed =
            reqwest::Body::wrap(http_body_util::Full::new(bytes::Bytes::from("payload")));
        for (request, sent) in [
            (with(Method::PUT), 3),
            (with(Method::DELETE), 3),
            (with(Method::POST), 1),
            (with(Method::PATCH), 1),
            (with(Method::POST).header("Idempotency-Key", "7"), 3),
            (with(Method::PUT).body(streamed), 1),
        ] {
            let _ = request.send().await;
            assert!(server.took(sent).await.iter().all(|request| request.contains("payload")));
        }
    }
    let (before, (_port, nobody)) = (counted(&command)[1], refusing());
    assert!(client.post(nobody).body("payload").send().await.unwrap_err().is_connect());
    assert_eq!(counted(&command)[1] - before, 3);
}

#[tokio::test]
async fn a_slow_post_is_neither_retried_nor_hedged() {
    let (_isolation, server) = (isolate(), Server::start().await);
    let hedge = Hedge::new().after_ms(50).budget_percent(100);
    let (client, command) = protected(
        patient()
            .timeout_ms(1000)
            .retry(Retry::new().max_attempts(2).delay_ms(1).on_timeout(true))
            .hedge(hedge),
    );
    let error = client.post(server.at("hang")).send().await.unwrap_err();
    assert_eq!(
        (Error::find(&error).unwrap().kind(), counted(&command)),
        (ErrorKind::Timeout, [0, 0, 1])
    );
    server.took(1).await;
    client.get(server.at("hang")).send().await.unwrap_err();
    let totals = command.metrics().totals;
    assert!(totals.retries == 1 && totals.hedges > 0, "{totals:?}");
}

#[tokio::test]
async fn both_forms_of_retry_after_are_obeyed_and_a_wait_too_long_ends_the_retries() {
    let (_isolation, server) = (isolate(), Server::start().await);
    let ((client, command), (tell, mut waits)) =
        (protected(patient()), tokio::sync::mpsc::unbounded_channel());
    let _listening = command.subscribe(move |event| {
        if let EventKind::Retrying { wait, .. } = event.kind() {
            tell.send(*wait).unwrap();
        }
    });
    for (path, seconds) in [("seconds", 7), ("date", 9)] {
        tokio::select! {
            wait = waits.recv() => assert_eq!(wait, Some(Duration::from_secs(seconds))),
            early = client.get(server.at(path)).send() => panic!("{early:?}"),
        }
    }
    assert_eq!(client.get(server.at("forever")).send().await.unwrap().status(), 503);
    server.took(3).await;
}

#[tokio::test]
async fn a_body_that_is_cut_or_stalls_is_a_failure_and_one_that_is_dropped_frees_its_place() {
    let (_isolation, server) = (isolate(), Server::start().await);
    let (client, command) = protected(patient().timeout_ms(1000).max_concurrent(1));
    let get = async |path| client.get(server.at(path)).send().await;
    get("cut").await.unwrap().bytes().await.unwrap_err();
    let stalled = get("stall").await.unwrap().bytes().await.unwrap_err();
    assert!(stalled.is_timeout() && Error::find(&stalled).is_some());
    let unread = get("200").await.unwrap();
    assert_eq!(Error::find(&get("200").await.unwrap_err()).unwrap().kind(), ErrorKind::Full);
    drop(unread);
    assert_eq!((counted(&command), command.metrics().in_flight), ([1, 1, 1], 0));
}

#[tokio::test]
async fn the_body_of_a_failed_response_times_out_too_and_is_counted_once() {
    let (_isolation, server) = (isolate(), Server::start().await);
    let (client, command) = protected(Command::builder("http", "out").timeout_ms(1000));
    let get = async |path| client.get(server.at(path)).send().await.unwrap();
    assert_eq!(get("503").await.text().await.unwrap(), "body");
    let stalled = get("stall503").await.text().await.unwrap_err();
    assert!(stalled.is_timeout() && Error::find(&stalled).is_some());
    assert_eq!(counted(&command), [0, 2, 0]);
}

#[tokio::test]
async fn each_rule_can_be_replaced() {
    let (_isolation, server, command) =
        (isolate(), Server::start().await, patient().build().unwrap());
    let middleware = Middleware::new(command.clone())
        .key(|request| request.url().path().to_owned())
        .classify(|result| {
            if result.as_ref().unwrap().status() == 409 {
                Outcome::failed()
            } else {
                Outcome::healthy()
            }
        })
        .retry_requests(|request| request.method() == Method::POST);
    let client = ClientBuilder::new(http::client()).with(middleware).build();
    client.post(server.at("409")).send().await.unwrap();
    server.took(3).await;
    assert_eq!(command.keys(), [("/409".to_owned(), State::Closed)]);
}
