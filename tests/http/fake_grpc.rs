//! A gRPC peer on the paused clock, which does what a request's headers ask.

use std::convert::Infallible;
use std::fmt::Debug;

use ::tower::{Service, ServiceExt};
use axum::http::{HeaderMap, Request, Response};
use futures_util::stream::{self, StreamExt};
use http_body_util::{BodyExt, BodyStream, StreamBody};
use support::*;

use crate::fake::{Body, Frame, body};

pub(crate) const OK: u8 = 0;
pub(crate) const DEADLINE_EXCEEDED: u8 = 4;
pub(crate) const UNAVAILABLE: u8 = 14;

/// The server waits for `millis`, and then gives the status `code`.
pub(crate) fn rpc(method: &str, millis: u64, code: u8) -> Request<Body> {
    let request = Request::post(method).header("wait", millis).header("code", u16::from(code));
    request.body(Body::default()).unwrap()
}

pub(crate) fn within(millis: u64, mut request: Request<Body>) -> Request<Body> {
    request.headers_mut().insert("grpc-timeout", format!("{millis}m").parse().unwrap());
    request
}

pub(crate) fn only_status(code: u8) -> Response<Body> {
    Response::builder().header("grpc-status", u16::from(code)).body(Body::default()).unwrap()
}

pub(crate) fn streamed(script: &str) -> Response<Body> {
    let trailers = HeaderMap::from_iter([("grpc-status".parse().unwrap(), 0.into())]);
    let frames = BodyStream::new(body(script)).chain(stream::iter([Ok(Frame::trailers(trailers))]));
    Response::new(BodyExt::boxed(StreamBody::new(frames)))
}

/// Like tonic, it reads all of a request first, unless a message does not parse.
pub(crate) async fn play(request: Request<Body>) -> Result<Response<Body>, Infallible> {
    let (head, mut upload) = request.into_parts();
    let asked = |name| head.headers[name].to_str().unwrap().parse::<u64>().unwrap();
    while let Some(frame) = upload.frame().await {
        if frame.is_err() || head.headers.contains_key("unparsable") {
            return Ok(only_status(13));
        }
    }
    sleep(asked("wait")).await;
    let mut response =
        if asked("code") == 0 { streamed("S") } else { only_status(asked("code") as u8) };
    response.headers_mut().extend(
        head.headers
            .get("message")
            .map(|text| ("grpc-message".parse::<axum::http::HeaderName>().unwrap(), text.clone())),
    );
    Ok(response)
}

/// Reads the response to its end.
pub(crate) async fn code<S, B>(service: S, request: Request<Body>) -> u8
where
    S: Service<Request<Body>, Response = Response<B>, Error = Infallible>,
    B: http_body::Body<Error: Debug>,
{
    let (head, body) = service.oneshot(request).await.unwrap().into_parts();
    let body = body.collect().await.unwrap();
    let code = head.headers.get("grpc-status").or_else(|| body.trailers()?.get("grpc-status"));
    code.map_or(2, |code| code.to_str().unwrap().parse().unwrap())
}
