//! The routes while the service, or a client, misbehaves.

use std::time::Duration;

use ::tower::ServiceExt;
use breaker::admin::Admin;
use breaker::config::Remote;
use breaker::testing::isolate;
use futures_util::StreamExt;
use support::http::{self, TOKEN};
use support::*;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::Instant;

#[test]
fn monitoring_and_remote_config_need_no_thread_of_the_blocking_pool() {
    with_a_full_blocking_pool(async {
        let (_isolation, url) = (isolate(), crate::admin().await);
        assert_contains!(http::text(format!("{url}/metrics")).await, "fetch_user");
        assert_contains!(http::text(format!("{url}/api/overview")).await, "fetch_user");
        assert!(!http::first_round(format!("{url}/hystrix.stream")).await.is_empty());

        let config = serve(axum::Router::new().fallback(async || "[default]\nprobes = 7")).await;
        let remote = Remote::new(config.replace("127.0.0.1", "localhost"));
        let _watch = remote.wait_for_first_load(Duration::from_secs(15)).start().await.unwrap();
        assert_contains!(command("fetch_user").settings(), "probes = 7");
    });
}

#[tokio::test(start_paused = true)]
async fn a_stream_ends_by_itself_unless_it_is_given_the_signal() {
    let _isolation = isolate();
    for (admin, life) in
        [(Admin::new(), 5000), (Admin::new().end_streams_on(sleep(60_000)), 55_000)]
    {
        let request = axum::http::Request::get("/hystrix.stream?delay=7000").body(String::new());
        let (began, response) = (Instant::now(), admin.router().oneshot(request.unwrap()).await);
        let frames: Vec<_> = response.unwrap().into_body().into_data_stream().collect().await;
        assert_eq!(began.elapsed(), ms(life));
        assert!(frames.last().unwrap().as_ref().unwrap().starts_with(b"retry: "));
    }
}

#[tokio::test]
async fn an_open_stream_lets_a_graceful_shutdown_end() {
    let (_isolation, listener) = (isolate(), TcpListener::bind("127.0.0.1:0").await.unwrap());
    let url = format!("http://{}/hystrix.stream", listener.local_addr().unwrap());
    let (stop, stopped) = tokio::sync::watch::channel(());
    let signal = || {
        let mut stopped = stopped.clone();
        async move { drop(stopped.changed().await) }
    };
    let router = Admin::new().end_streams_on(signal()).router();
    let server =
        tokio::spawn(axum::serve(listener, router).with_graceful_shutdown(signal()).into_future());
    let _stream = http::client().get(url).send().await.unwrap();
    drop(stop);
    eventually("the server has ended", async || server.is_finished()).await;
}

#[tokio::test]
async fn half_sent_requests_time_out() {
    let (_isolation, address) =
        (isolate(), Admin::new().token(TOKEN).serve("127.0.0.1:0").await.unwrap());
    let write = format!(
        "PATCH /api/commands/users/fetch_user/settings HTTP/1.1\r\nauthorization: Bearer {TOKEN}\r\ncontent-length: 9\r\n\r\n{{"
    );
    for (half, answer) in [("GET /metrics HT", ""), (&write, "HTTP/1.1 408")] {
        let (mut socket, mut heard) = (TcpStream::connect(address).await.unwrap(), String::new());
        socket.write_all(half.as_bytes()).await.unwrap();
        // Once a later request has been answered, this one has been read as far as it goes.
        http::get(format!("http://{address}/health")).await;
        tokio::time::pause();
        sleep(31_000).await;
        tokio::time::resume();
        socket.read_to_string(&mut heard).await.unwrap();
        assert_eq!(heard.get(..12).unwrap_or_default(), answer);
    }
}

#[tokio::test]
async fn idle_connections_cannot_keep_a_scrape_out() {
    let (_isolation, address) = (isolate(), Admin::new().serve("127.0.0.1:0").await.unwrap());
    let mut sockets = Vec::new();
    for _ in 0..300 {
        sockets.push(TcpStream::connect(address).await.unwrap());
    }
    assert_contains!(http::text(format!("http://{address}/metrics")).await, "fetch_user");
    let closed = || sockets.iter().filter(|socket| socket.try_read(&mut [0]).is_ok()).count();
    eventually("the oldest are closed", async || closed() == 301 - 256).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn one_line_isolates_a_whole_server_and_the_tasks_that_it_spawns() {
    let handler = async || format!("{:?}", tokio::spawn(crate::query(1)).await.unwrap());
    let url = serve(axum::Router::new().fallback(handler)).await;
    let isolation = breaker::testing::isolate_runtime();
    command("query").force_open().unwrap();
    assert_eq!(http::text(&url).await, "Err(Breaker(Open))");
    let elsewhere = std::thread::spawn(|| paused_runtime().block_on(crate::query(1)));
    assert_eq!(elsewhere.join().unwrap(), Ok(1));
    drop(isolation);
    assert_eq!(http::text(&url).await, "Ok(1)");
}

#[tokio::test]
async fn an_address_in_use_is_named() {
    let taken = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (_isolation, address) = (isolate(), taken.local_addr().unwrap());
    let error = Admin::new().serve(address).await.unwrap_err();
    assert_eq!(error.kind(), std::io::ErrorKind::AddrInUse);
    assert_contains!(error.to_string(), &format!("cannot listen on {address}: "));
}

#[tokio::test]
async fn the_log_says_when_no_token_is_set() {
    let (_isolation, (logs, _capturing)) = (isolate(), Logs::capture());
    Admin::new().token(TOKEN).serve("127.0.0.1:0").await.unwrap();
    assert_contains!(logs.text(), "changes need the token");
    Admin::new().token("").serve("127.0.0.1:0").await.unwrap();
    assert_contains!(logs.text(), "changes are off, as no token is set");
}
