//! What the timeouts bound, for uploads, downloads and single requests.

use axum::Router;
use axum::routing::{get, post};
use breaker::http::{Middleware, idempotent};
use breaker::testing::isolate;
use breaker::{Command, Error, ErrorKind, circuit_breaker};
use futures_util::future::join_all;
use http_body_util::BodyExt;
use reqwest_middleware::{ClientBuilder, ClientWithMiddleware};
use support::*;
use tokio::time::Instant;

use crate::fake::{self, body, has_refused, status};
use crate::{counted, patient};

/// Its server reads the upload, and then waits as long as the path says.
fn client(command: &Command) -> ClientWithMiddleware {
    fake::client(Middleware::new(command.clone()), async |mut request| {
        request.body_mut().take().unwrap_or_default().collect().await.unwrap();
        sleep(request.url().path()[1..].parse().unwrap()).await;
        status(200)
    })
}

#[tokio::test(start_paused = true)]
async fn the_timeout_bounds_each_wait_for_an_uploads_progress() {
    for (script, wait, took, is_served, opens) in [
        ("S900 S900 S900", 900, 3600, true, false),
        ("S900 S900 H", 0, 2800, false, false),
        ("S900 S900", 9000, 2800, false, true),
        ("S900 S900 S900 S900 S900 S900", 0, 5000, false, false),
    ] {
        let _isolation = isolate();
        let command =
            patient().timeout_ms(1000).total_timeout_ms(5000).slow_ms(950).build().unwrap();
        let (client, began) = (client(&command), Instant::now());
        let put = || {
            client
                .put(format!("http://a.test/{wait}"))
                .body(reqwest::Body::wrap(body(script)))
                .send()
        };
        let results = join_all((0..20).map(|_| put())).await;
        assert!(results.iter().all(|result| result.is_ok() == is_served), "{script}");
        assert_eq!(began.elapsed(), ms(took));
        assert_eq!(client.get("http://a.test/0").send().await.is_err(), opens, "{script}");
    }
}

#[tokio::test(start_paused = true)]
async fn the_total_timeout_covers_a_body_which_then_gives_only_errors() {
    for code in [200, 503] {
        let _isolation = isolate();
        let command = Command::builder("http", "out").total_timeout_ms(3000).build().unwrap();
        let drip = move |_| async move { status(code).map(|_| body(&"S900 ".repeat(99))) };
        let (client, began) = (fake::client(Middleware::new(command), drip), Instant::now());
        let mut response = client.get("http://a.test/").send().await.unwrap();
        while let Ok(chunk) = response.chunk().await {
            chunk.unwrap();
        }
        let error = response.chunk().await.unwrap_err();
        assert_eq!((began.elapsed(), error.is_timeout()), (ms(3000), true));
        assert_contains!(Error::find(&error).unwrap(), "timed out after 3s");
    }
    let _isolation = isolate();
    let cut = async |_| status(200).map(|_| body("S F"));
    let client = fake::client(Middleware::new(patient().build().unwrap()), cut);
    let mut response = client.get("http://a.test/").send().await.unwrap();
    response.chunk().await.unwrap();
    assert!(response.chunk().await.is_err() && response.chunk().await.is_err());
}

#[tokio::test(start_paused = true)]
async fn one_request_can_have_a_longer_timeout() {
    let (_isolation, command) = (isolate(), Command::builder("http", "out").build().unwrap());
    let client = client(&command);
    assert!(client.get("http://a.test/4000").timeout(ms(5000)).send().await.is_ok());
    for (request, text) in [
        (client.get("http://a.test/6000").timeout(ms(5000)), "http/out: timed out after 5s"),
        (
            client.get("http://a.test/4000"),
            "http/out: timed out after 1s (the default; set `timeout_ms` to change it)",
        ),
    ] {
        let error = Error::find(&request.send().await.unwrap_err()).unwrap();
        assert_eq!((error.kind(), error.to_string().as_str()), (ErrorKind::Timeout, text));
    }
}

#[tokio::test]
async fn on_a_real_server_a_broken_upload_and_a_hasty_request_are_not_counted_or_retried() {
    #[circuit_breaker(classify = idempotent, retry(delay_ms = 1), timeout_ms = 20_000, consecutive_failures = 1)]
    async fn send(
        request: &(dyn Fn() -> reqwest::RequestBuilder + Sync),
    ) -> anyhow::Result<reqwest::Response> {
        Ok(request().send().await?)
    }
    let app = Router::new()
        .route("/", post(async |_: String| ()))
        .route("/hang", get(std::future::pending::<()>));
    let (_isolation, url, plain) = (isolate(), serve(app).await, http::client());
    let by_layer = patient().consecutive_failures(1).build().unwrap();
    let client = ClientBuilder::new(plain.clone()).with(Middleware::new(by_layer.clone())).build();
    let broken = || plain.post(&url).body(reqwest::Body::wrap(body("S F")));
    let hasty = || plain.get(format!("{url}/hang")).timeout(ms(1));
    for request in [&broken as &(dyn Fn() -> _ + Sync), &hasty] {
        send(request).await.unwrap_err();
        let error = client.execute(request().build().unwrap()).await.unwrap_err();
        assert!(Error::find(&error).is_none());
    }
    send(&|| plain.post(&url)).await.unwrap();
    client.post(&url).send().await.unwrap();
    for command in [by_layer, command("send")] {
        assert!(!has_refused(&command) && counted(&command)[0] == 1);
    }
}

#[tokio::test(start_paused = true)]
async fn a_clients_own_timeout_below_the_usual_time_is_not_counted_however_near_it_is_to_ours() {
    use ::tower::{Layer, ServiceExt, service_fn};
    let timed_out = || std::io::Error::from(std::io::ErrorKind::TimedOut);
    let (_isolation, command) = (isolate(), patient().timeout_ms(1000).build().unwrap());
    let client = breaker::http::ClientLayer::new(command.clone()).layer(service_fn(
        move |request: axum::http::Request<String>| async move {
            let answer = tokio::time::timeout(ms(request.body().parse().unwrap()), sleep(700));
            answer.await.map(|()| status(200)).map_err(|_| timed_out())
        },
    ));
    for patience in [900].into_iter().chain([550; 40]) {
        let _ = client.clone().oneshot(axum::http::Request::new(patience.to_string())).await;
    }
    assert_eq!((counted(&command), has_refused(&command)), ([1, 40, 0], false));
}

#[tokio::test(start_paused = true)]
async fn large_uploads_whose_progress_cannot_be_seen_close_no_host_that_serves_others() {
    for (size, serves_others, opens) in
        [(300_000, true, false), (300_000, false, true), (9, true, true)]
    {
        let (_isolation, command) = (isolate(), Command::builder("http", "out").build().unwrap());
        let (client, bytes) = (client(&command), bytes::Bytes::from(vec![0; size]));
        let request = |number| match serves_others && number % 5 == 0 {
            true => client.get("http://a.test/5"),
            false => client.put("http://a.test/9000").body(bytes.clone()),
        };
        fake::paced(300, 20, |number| request(number).send()).await;
        assert_eq!(has_refused(&command), opens, "{size} {serves_others}");
    }
}
