//! Stands in for the network, so that tests can run on the paused clock.

use std::io;

use axum::http::Response;
use breaker::Command;
use breaker::http::Middleware;
use bytes::Bytes;
use futures_util::future::join_all;
use futures_util::{StreamExt, stream};
use http_body_util::combinators::BoxBody;
use http_body_util::{BodyExt, StreamBody};
use reqwest_middleware::{ClientBuilder, ClientWithMiddleware, Next};
use support::*;

pub(crate) use http_body::Frame;

pub(crate) type Body = BoxBody<Bytes, io::Error>;

struct Server<F>(F);

#[async_trait::async_trait]
impl<F, Answer> reqwest_middleware::Middleware for Server<F>
where
    F: Fn(reqwest::Request) -> Answer + Send + Sync + 'static,
    Answer: Future<Output = Response<Body>> + Send,
{
    async fn handle(
        &self,
        request: reqwest::Request,
        _: &mut axum::http::Extensions,
        _: Next<'_>,
    ) -> reqwest_middleware::Result<reqwest::Response> {
        Ok((self.0)(request).await.map(reqwest::Body::wrap).into())
    }
}

pub(crate) fn client<Answer: Future<Output = Response<Body>> + Send>(
    middleware: Middleware,
    server: impl Fn(reqwest::Request) -> Answer + Send + Sync + 'static,
) -> ClientWithMiddleware {
    ClientBuilder::new(http::client()).with(middleware).with(Server(server)).build()
}

pub(crate) fn status(code: u16) -> Response<Body> {
    Response::builder().status(code).body(Body::default()).unwrap()
}

/// Plays a script as `Backend` does, with one byte for each success.
pub(crate) fn body(script: &str) -> Body {
    let play = async |word: String| match Backend::new(&word).run().await {
        Ok(_) => Ok(Frame::data(Bytes::from_static(b"x"))),
        Err(_) => Err(io::Error::other("its source broke")),
    };
    let words: Vec<_> = script.split_whitespace().map(str::to_owned).collect();
    BodyExt::boxed(StreamBody::new(stream::iter(words).then(play)))
}

/// Starts a call every `gap` ms, and gives their results in order.
pub(crate) async fn paced<F: Future<Output: Send> + Send + 'static>(
    count: u64,
    gap: u64,
    call: impl Fn(u64) -> F,
) -> Vec<F::Output> {
    let mut calls = Vec::new();
    for number in 0..count {
        calls.push(tokio::spawn(call(number)));
        sleep(gap).await;
    }
    join_all(calls).await.into_iter().map(Result::unwrap).collect()
}

pub(crate) fn has_refused(command: &Command) -> bool {
    command.metrics().totals.short_circuited > 0
}
