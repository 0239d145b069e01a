//! A real tonic client and server, with a codec of plain text in place of generated code.

use std::convert::Infallible;

use ::tower::{Layer, ServiceBuilder, service_fn};
use axum::http::uri::PathAndQuery;
use breaker::http::{GrpcLayer, GrpcService};
use breaker::testing::isolate;
use breaker::{Command, State, circuit_breaker};
use bytes::{Buf, BufMut};
use futures_util::stream::{self, BoxStream};
use futures_util::{StreamExt, TryStreamExt};
use support::*;
use tonic::codec::{Codec, DecodeBuf, Decoder, EncodeBuf, Encoder};
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Channel, Server};
use tonic::{Code, Request, Response, Status};

use crate::{counted, patient};

struct Text;

impl Codec for Text {
    type Encode = String;
    type Decode = String;
    type Encoder = Self;
    type Decoder = Self;

    fn encoder(&mut self) -> Self {
        Self
    }

    fn decoder(&mut self) -> Self {
        Self
    }
}

impl Encoder for Text {
    type Item = String;
    type Error = Status;

    fn encode(&mut self, text: String, to: &mut EncodeBuf<'_>) -> Result<(), Status> {
        to.put_slice(text.as_bytes());
        Ok(())
    }
}

impl Decoder for Text {
    type Item = String;
    type Error = Status;

    fn decode(&mut self, from: &mut DecodeBuf<'_>) -> Result<Option<String>, Status> {
        Ok(String::from_utf8(from.copy_to_bytes(from.remaining()).into()).ok())
    }
}

#[circuit_breaker(timeout_ms = 30_000)]
async fn stuck() -> anyhow::Result<String> {
    std::future::pending().await
}

async fn play(word: String) -> Result<String, Status> {
    match (&*word, word.parse()) {
        (_, Ok(code)) => Err(Status::new(Code::from_i32(code), "as asked")),
        ("hang", _) => std::future::pending().await,
        ("left", _) => Ok(breaker::attempt().unwrap().time_left().unwrap().as_millis().to_string()),
        ("nested", _) => stuck().await.map_err(|error| Status::from_error(error.into())),
        _ => Ok(word),
    }
}

/// The first word is played before the headers, and each later one as a message. A number is a status.
async fn handle(
    request: Request<String>,
) -> Result<Response<BoxStream<'static, Result<String, Status>>>, Status> {
    let mut words = request.get_ref().split(' ').map(str::to_owned).collect::<Vec<_>>().into_iter();
    let first = play(words.next().unwrap()).await?;
    Ok(Response::new(stream::iter([Ok(first)]).chain(stream::iter(words).then(play)).boxed()))
}

/// The server's command, and a channel to it.
async fn start() -> (Command, Channel) {
    let command = Command::builder("grpc", "in").timeout_ms(60_000).min_calls(3).build().unwrap();
    let incoming = TcpIncoming::bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let channel =
        Channel::from_shared(format!("http://{}", incoming.local_addr().unwrap())).unwrap();
    let service = service_fn(async |request: axum::http::Request<tonic::body::Body>| {
        Ok::<_, Infallible>(
            tonic::server::Grpc::new(Text).server_streaming(service_fn(handle), request).await,
        )
    });
    tokio::spawn(
        Server::builder()
            .layer(GrpcLayer::server(command.clone()))
            .serve_with_incoming(service, incoming),
    );
    (command, channel.connect().await.unwrap())
}

async fn call(
    channel: &GrpcService<Channel>,
    method: &'static str,
    request: Request<String>,
) -> Result<Vec<String>, Status> {
    let mut client = tonic::client::Grpc::new(channel.clone());
    client.ready().await.unwrap();
    client
        .server_streaming(request, PathAndQuery::from_static(method), Text)
        .await?
        .into_inner()
        .try_collect()
        .await
}

async fn code(channel: &GrpcService<Channel>, script: &str) -> Code {
    call(channel, "/t.T/Play", Request::new(script.to_owned()))
        .await
        .map_or_else(|status| status.code(), |_| Code::Ok)
}

#[tokio::test]
async fn only_statuses_of_the_servers_health_count_in_the_headers_and_in_the_trailers() {
    let (_isolation, (server, channel)) = (isolate(), start().await);
    server.force_closed().unwrap();
    let client = patient().min_calls(999).build().unwrap();
    let (channel, mut expected) = (
        ServiceBuilder::new().layer(GrpcLayer::client(client.clone())).service(channel),
        [1, 0, 0],
    );
    assert_eq!(code(&channel, "a b c").await, Code::Ok);
    for status in 1..=16 {
        for script in [status.to_string(), format!("a b {status}")] {
            assert_eq!(code(&channel, &script).await, Code::from_i32(status));
            expected[usize::from([2, 4, 8, 13, 14, 15].contains(&status))] += 1;
            assert_eq!([counted(&client), counted(&server)], [expected; 2], "{script}");
        }
    }
}

#[tokio::test]
async fn refusals_and_timeouts_are_statuses_and_a_server_has_a_circuit_for_each_method() {
    let (_isolation, (_server, channel)) = (isolate(), start().await);
    let client = patient().timeout_ms(1500).min_calls(999).build().unwrap();
    let channel = GrpcLayer::client(client.clone()).layer(channel);
    assert_eq!(
        [code(&channel, "hang").await, code(&channel, "a hang").await],
        [Code::DeadlineExceeded; 2]
    );
    assert_eq!(counted(&client), [0, 0, 2]);
    for _ in 0..3 {
        assert_eq!(code(&channel, "13").await, Code::Internal);
    }
    let hello = || Request::new("hello".to_owned());
    let refusal = call(&channel, "/t.T/Play", hello()).await.unwrap_err();
    assert_eq!((refusal.code(), refusal.message()), (Code::Unavailable, ""));
    assert_eq!(call(&channel, "/t.T/Other", hello()).await.unwrap(), ["hello"]);
    client.force_open().unwrap();
    let refusal = call(&channel, "/t.T/Other", hello()).await.unwrap_err();
    assert_eq!(
        (refusal.code(), refusal.message()),
        (Code::Unavailable, "http/out: circuit is forced open")
    );
}

#[tokio::test]
async fn the_time_left_reaches_the_server_and_a_hasty_caller_opens_no_circuit() {
    let (_isolation, (server, channel)) = (isolate(), start().await);
    let client = patient().min_calls(3).build().unwrap();
    let (bare, channel) = (channel.clone(), GrpcLayer::client(client.clone()).layer(channel));
    let within = |word: &str, millis| {
        let mut request = Request::new(word.to_owned());
        request.set_timeout(ms(millis));
        call(&channel, "/t.T/Play", request)
    };
    let left = |answer: Result<Vec<String>, Status>| answer.unwrap()[0].parse::<u64>().unwrap();
    assert!((10_000..=20_000).contains(&left(within("left", 900_000).await)));
    assert!((4000..=8000).contains(&left(within("left", 8000).await)));
    let page = Command::builder("web", "page").timeout_ms(3000).build().unwrap();
    let inside = page.call(|| within("left", 900_000)).run().await.unwrap();
    assert!((1..=3000).contains(&left(Ok(inside))));
    for _ in 0..10 {
        assert_eq!(within("hang", 20).await.unwrap_err().code(), Code::DeadlineExceeded);
    }
    // Here the handler's own command times out first, and the handler calls that `UNKNOWN`.
    let other =
        GrpcLayer::client(Command::builder("grpc", "other").min_calls(999).build().unwrap());
    let other = other.layer(bare);
    for _ in 0..10 {
        let mut request = Request::new("nested".to_owned());
        request.set_timeout(ms(100));
        call(&other, "/t.T/Play", request).await.unwrap_err();
    }
    assert_eq!([client.state(), server.keys()[0].1], [State::Closed; 2]);
}

#[tokio::test]
async fn a_clients_refusal_is_no_failure_of_the_command_around_it() {
    let (_isolation, (_server, channel)) = (isolate(), start().await);
    let (client, page) =
        (patient().build().unwrap(), Command::builder("web", "page").build().unwrap());
    let channel = GrpcLayer::client(client.clone()).layer(channel);
    client.force_open().unwrap();
    let hello = || call(&channel, "/t.T/Play", Request::new("hello".to_owned()));
    page.call(hello).run().await.unwrap_err();
    assert_eq!((counted(&page), page.metrics().totals.inner_refusals), ([0; 3], 1));
}

#[circuit_breaker(group = "grpc", classify = breaker::http::grpc_idempotent, retry(delay_ms = 1), timeout_ms = 1000)]
async fn lookup(word: &str) -> Result<String, Status> {
    play(word.to_owned()).await
}

#[tokio::test(start_paused = true)]
async fn a_function_that_returns_a_status_has_the_same_rules() {
    let _isolation = isolate();
    let code = async |word| lookup(word).await.unwrap_err().code();
    let codes = [code("5").await, code("13").await, code("hang").await];
    assert_eq!(codes, [Code::NotFound, Code::Internal, Code::DeadlineExceeded]);
    let command = breaker::registry().get("grpc", "lookup").unwrap();
    assert_eq!(counted(&command), [1, 3, 3]);
    command.force_open().unwrap();
    let refusal = lookup("a").await.unwrap_err();
    assert_eq!((refusal.code(), refusal.message()), (Code::Unavailable, "circuit is forced open"));
    assert_eq!(breaker::Error::find(&refusal).unwrap().command(), "lookup");
}

#[test]
fn the_servers_pushback_is_obeyed() {
    let outcome = |pushback: &str| {
        let mut status = Status::unavailable("busy");
        status.metadata_mut().insert("grpc-retry-pushback-ms", pushback.parse().unwrap());
        breaker::http::grpc_idempotent(&Err::<(), _>(status))
    };
    let failed = breaker::Outcome::failed().because("gRPC status UNAVAILABLE");
    assert_eq!([outcome("250"), outcome("-1")], [failed.retry_after(ms(250)), failed.retry(false)]);
    assert!(failed.is_failed() && !failed.is_healthy());
}

#[circuit_breaker(group = "grpc", classify = breaker::http::grpc_write, retry(delay_ms = 1), timeout_ms = 20_000)]
async fn charge(channel: &Channel, word: &str) -> Result<(), Status> {
    let mut client = tonic::client::Grpc::new(channel.clone());
    client.ready().await.unwrap();
    let path = PathAndQuery::from_static("/t.T/Play");
    client.server_streaming(Request::new(word.to_owned()), path, Text).await.map(drop)
}

#[tokio::test]
async fn a_write_is_repeated_only_if_it_never_connected() {
    let (_isolation, (_server, channel)) = (isolate(), start().await);
    assert_eq!(charge(&channel, "14").await.unwrap_err().code(), Code::Unavailable);
    assert_eq!(counted(&command("charge")), [0, 1, 0]);
    let (_port, nobody) = crate::server::refusing();
    charge(&Channel::from_shared(nobody).unwrap().connect_lazy(), "a").await.unwrap_err();
    assert_eq!(counted(&command("charge")), [0, 4, 0]);
}

#[test]
fn a_message_that_is_too_large_or_does_not_parse_is_excused_and_not_retried() {
    for status in [
        Status::resource_exhausted("grpc: received message larger than max (5000000 vs. 4194304)"),
        Status::resource_exhausted("gRPC message exceeds maximum size 4194304: 5000000"),
        Status::internal("failed to decode Protobuf message: invalid wire type"),
    ] {
        let outcome = breaker::http::grpc_idempotent(&Err::<(), _>(status));
        assert_eq!(outcome.because(""), breaker::Outcome::excused().retry(false).because(""));
    }
}

/// Sends as `Text` does, and parses nothing.
struct Strict;

impl Codec for Strict {
    type Encode = String;
    type Decode = String;
    type Encoder = Text;
    type Decoder = Self;

    fn encoder(&mut self) -> Text {
        Text
    }

    fn decoder(&mut self) -> Self {
        Self
    }
}

impl Decoder for Strict {
    type Item = String;
    type Error = Status;

    fn decode(&mut self, _: &mut DecodeBuf<'_>) -> Result<Option<String>, Status> {
        Err(Status::internal("in this codec's own words"))
    }
}

#[tokio::test]
async fn a_message_that_tonic_cannot_parse_opens_no_circuit_at_either_end() {
    let _isolation = isolate();
    let [client, server] = ["out", "in"].map(|name| {
        Command::builder("grpc", name).timeout_ms(20_000).consecutive_failures(1).build().unwrap()
    });
    let service = service_fn(async |request: axum::http::Request<tonic::body::Body>| {
        Ok::<_, Infallible>(
            tonic::server::Grpc::new(Strict).server_streaming(service_fn(handle), request).await,
        )
    });
    let incoming = TcpIncoming::bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let channel =
        Channel::from_shared(format!("http://{}", incoming.local_addr().unwrap())).unwrap();
    tokio::spawn(
        Server::builder()
            .layer(GrpcLayer::server(server.clone()))
            .serve_with_incoming(service, incoming),
    );
    let channel = GrpcLayer::client(client.clone()).layer(channel.connect().await.unwrap());
    for _ in 0..3 {
        assert_eq!(code(&channel, "a").await, Code::Internal);
    }
    assert_eq!([counted(&client), counted(&server)], [[0, 3, 0]; 2]);
}
