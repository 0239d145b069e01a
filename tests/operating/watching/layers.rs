//! A watched client in front of a watched server.

use std::time::Duration;

use axum::Router;
use axum::extract::Path;
use axum::http::StatusCode;
use axum::routing::get;
use breaker::Command;
use breaker::http::{Middleware, ServerLayer};
use breaker::testing::isolate;
use futures_util::future::join_all;
use support::*;

use crate::{report, stopped};

#[tokio::test]
async fn neither_side_stops_a_request() {
    let _isolation = isolate();
    let harsh = |name| Command::builder("layers", name).enforce(false).timeout_ms(1);
    let inbound = harsh("in").max_concurrent(1).build().unwrap();
    let outbound = harsh("out").consecutive_failures(1).open_ms(600_000).build().unwrap();
    let answer = async |Path(code)| {
        tokio::time::sleep(Duration::from_millis(30)).await;
        (StatusCode::from_u16(code).unwrap(), "text")
    };
    let routes = Router::new().route("/{code}", get(answer));
    let url = serve(routes.layer(ServerLayer::new(inbound.clone()))).await;
    let client = reqwest::Client::builder().no_proxy().build().unwrap();
    let client = reqwest_middleware::ClientBuilder::new(client)
        .with(Middleware::new(outbound.clone()))
        .build();
    let ask = async |code: u16| {
        let response = client.get(format!("{url}/{code}")).send().await.unwrap();
        assert_eq!((response.status().as_u16(), &*response.text().await.unwrap()), (code, "text"));
    };
    ask(500).await;
    join_all([200; 5].map(ask)).await;
    assert_eq!(stopped(&outbound), [("timeout_ms", 0, 1), ("circuit", 5, 0)]);
    let harm: u64 = stopped(&inbound).iter().map(|rule| rule.1).sum();
    assert_eq!((report(&inbound).calls, harm), (6, 5));
}
