//! Lets only the holder of the token write.

use axum::extract::{Request, State};
use axum::http::header::{AUTHORIZATION, WWW_AUTHENTICATE};
use axum::http::{Method, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use subtle::ConstantTimeEq;

use super::context::Shared;
use super::problem::Problem;

pub(super) async fn guard_writes(State(context): Shared, request: Request, next: Next) -> Response {
    if matches!(*request.method(), Method::GET | Method::HEAD) {
        return next.run(request).await;
    }
    let Some(token) = &context.admin.token else {
        return Problem::new(
            StatusCode::FORBIDDEN,
            "this API is read-only, because the service sets no token",
        )
        .into_response();
    };
    let header = request.headers().get(AUTHORIZATION).map_or(&[][..], |header| header.as_bytes());
    let given = match header.split_at_checked("Bearer ".len()) {
        Some((scheme, given)) if scheme.eq_ignore_ascii_case(b"Bearer ") => given.trim_ascii(),
        _ => &[],
    };
    if bool::from(given.ct_eq(token.as_bytes())) {
        return next.run(request).await;
    }
    let problem = Problem::new(StatusCode::UNAUTHORIZED, "the bearer token is missing or wrong");
    ([(WWW_AUTHENTICATE, "Bearer")], problem).into_response()
}
