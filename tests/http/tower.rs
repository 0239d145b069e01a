use ::tower::{BoxError, ServiceBuilder, ServiceExt};
use axum::http::{Method, Request};
use breaker::http::HttpLayer;
use breaker::testing::isolate;
use breaker::tower::CommandLayer;
use breaker::{Error, ErrorKind};
use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper_util::client::legacy::Client;
use hyper_util::rt::TokioExecutor;
use support::*;

use crate::server::{Server, refusing};
use crate::{counted, patient};

fn request<B>(method: Method, url: &str, body: B) -> Request<B> {
    Request::builder().method(method).uri(url).body(body).unwrap()
}

#[tokio::test]
async fn a_hyper_client_gets_the_same_rules_between_layers_with_boxed_errors() {
    let (_isolation, server) = (isolate(), Server::start().await);
    let command = patient().min_calls(999).build().unwrap();
    let client = ServiceBuilder::new()
        .buffer(8)
        .layer(HttpLayer::new(command.clone()))
        .buffer(8)
        .service(Client::builder(TokioExecutor::new()).build_http());
    let send = async |method, url: String| {
        client.clone().oneshot(request(method, &url, Full::new(Bytes::from("payload")))).await
    };
    for (method, path, sent) in
        [(Method::PUT, "404", 1), (Method::PUT, "503", 3), (Method::POST, "503", 1)]
    {
        let response = send(method, server.at(path)).await.unwrap();
        assert_eq!(response.status().as_str(), path);
        assert_eq!(response.into_body().collect().await.unwrap().to_bytes(), "body");
        assert!(server.took(sent).await.iter().all(|request| request.ends_with("payload")));
    }
    send(Method::GET, server.at("cut")).await.unwrap().into_body().collect().await.unwrap_err();
    let (_port, nobody) = refusing();
    send(Method::POST, nobody).await.unwrap_err();
    // The client turns this scheme away as it connects, with no `io::Error` to say so.
    send(Method::POST, server.url.replace("http", "https")).await.unwrap_err();
    assert_eq!(counted(&command), [1, 11, 0]);
    command.force_open().unwrap();
    assert_eq!(
        Error::find(&send(Method::GET, server.at("200")).await.unwrap_err()).unwrap().kind(),
        ErrorKind::Open
    );
}

#[tokio::test]
async fn a_body_that_cannot_be_copied_is_sent_once_unless_a_rule_copies_it() {
    let (_isolation, server) = (isolate(), Server::start().await);
    let plain = HttpLayer::new(patient().build().unwrap());
    let copying = plain.clone().copy_body(|_: &axum::body::Body| Some("payload".into()));
    for (layer, body, sent) in
        [(plain.clone(), "", 3), (plain, "payload", 1), (copying, "payload", 3)]
    {
        let client = ServiceBuilder::new()
            .layer(layer)
            .service(Client::builder(TokioExecutor::new()).build_http());
        client
            .oneshot(request(Method::PUT, &server.at("503"), axum::body::Body::from(body)))
            .await
            .unwrap();
        server.took(sent).await;
    }
}

#[tokio::test(start_paused = true)]
async fn the_layer_for_any_service_stacks_between_buffers() {
    let (_isolation, command) = (isolate(), patient().min_calls(1).build().unwrap());
    let layer = CommandLayer::<&str, usize, BoxError>::new(command).box_errors();
    let service = ServiceBuilder::new()
        .buffer(8)
        .timeout(ms(500))
        .layer(layer)
        .buffer(8)
        .service_fn(async |word: &str| Backend::new(word).run().await);
    let failure = service.clone().oneshot("F").await.unwrap_err();
    assert_eq!(failure.downcast_ref(), Some(&Fault::Down(1)));
    assert_eq!(
        Error::find(&service.oneshot("S").await.unwrap_err()).unwrap().kind(),
        ErrorKind::Open
    );
}

#[tokio::test(start_paused = true)]
async fn the_layer_for_any_service_repeats_no_write_after_a_timeout() {
    let (_isolation, backend) = (isolate(), Backend::new("H"));
    let layer = CommandLayer::new(patient().build().unwrap())
        .classify(breaker::http::write)
        .retry_requests(|_| true);
    let service =
        ServiceBuilder::new().layer(layer).service_fn(async |backend: Backend| backend.run().await);
    let failure = service.oneshot(backend.clone()).await.unwrap_err();
    assert_eq!((failure.kind(), backend.runs()), (Some(ErrorKind::Timeout), 1));
}
