//! Lets only the holder of the token write, and read the texts of errors.

use std::convert::Infallible;
use std::sync::Arc;

use axum::extract::{FromRequestParts, Request, State};
use axum::http::header::{AUTHORIZATION, WWW_AUTHENTICATE};
use axum::http::request::Parts;
use axum::http::{HeaderMap, Method, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use subtle::ConstantTimeEq;

use super::context::{Context, Shared};
use super::problem::Problem;
use super::reader::Reader;

fn bears(headers: &HeaderMap, token: &str) -> bool {
    let header = headers.get(AUTHORIZATION).map_or(&[][..], |header| header.as_bytes());
    let given = match header.split_at_checked("Bearer ".len()) {
        Some((scheme, given)) if scheme.eq_ignore_ascii_case(b"Bearer ") => given.trim_ascii(),
        _ => &[],
    };
    given.ct_eq(token.as_bytes()).into()
}

pub(super) async fn guard_writes(State(context): Shared, request: Request, next: Next) -> Response {
    if matches!(*request.method(), Method::GET | Method::HEAD) {
        return next.run(request).await;
    }
    let Some(token) = &context.options.token else {
        return Problem::new(
            StatusCode::FORBIDDEN,
            "this API is read-only, because the service sets no token",
        )
        .into_response();
    };
    if bears(request.headers(), token) {
        return next.run(request).await;
    }
    let problem = Problem::new(StatusCode::UNAUTHORIZED, "the bearer token is missing or wrong");
    ([(WWW_AUTHENTICATE, "Bearer")], problem).into_response()
}

impl FromRequestParts<Arc<Context>> for Reader {
    type Rejection = Infallible;

    async fn from_request_parts(
        request: &mut Parts,
        context: &Arc<Context>,
    ) -> Result<Self, Infallible> {
        let has_token =
            context.options.token.as_ref().is_some_and(|token| bears(&request.headers, token));
        Ok(Self { sees_errors: has_token || context.options.shows_errors })
    }
}
