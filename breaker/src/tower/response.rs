//! An `Error` as an HTTP response.

use std::collections::HashMap;
use std::time::Duration;

use axum_core::response::IntoResponse;
use http::header::{CONTENT_TYPE, RETRY_AFTER};
use http::{HeaderValue, Response, StatusCode};

use crate::context;
use crate::error::{Error, ErrorKind, Failure, search};

/// Which HTTP status stands for each kind of [`Error`].
///
/// | Kind | Status |
/// |---|---|
/// | `Open`, `Full` | 503 |
/// | `Timeout` | 504 |
/// | `RateLimited` | 429 |
/// | `Panicked` | 500 |
/// | any other | 502 |
///
/// A refusal that came after [an attempt had run](Error::attempts) counts as a `BadResult`, with no `Retry-After`, so that
/// no client takes the request for undone.
///
/// [`Error`] implements axum's `IntoResponse` with these. To choose others:
///
/// ```
/// use axum::http::StatusCode;
/// use breaker::ErrorKind;
///
/// let statuses = breaker::tower::Statuses::new().with(ErrorKind::Full, StatusCode::TOO_MANY_REQUESTS);
/// let respond = move |error: breaker::Error| -> axum::response::Response { statuses.response(&error) };
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Statuses(HashMap<ErrorKind, StatusCode>);

impl Statuses {
    /// The statuses of the table.
    pub fn new() -> Self {
        Self::default()
    }

    /// Uses `status` for errors of this kind.
    pub fn with(mut self, kind: ErrorKind, status: StatusCode) -> Self {
        self.0.insert(kind, status);
        self
    }

    /// The response for `error`, with `Retry-After` where the wait is known.
    ///
    /// The body is only the status's name, so that it tells a client nothing of the service's inside.
    pub fn response<Body: From<String>>(&self, error: &Error) -> Response<Body> {
        note_in_response(error);
        let kind = if error.is_refused_retry() { ErrorKind::BadResult } else { error.kind() };
        let status = self.0.get(&kind).copied().unwrap_or(usual_status(kind));
        let mut response =
            Response::new(status.canonical_reason().unwrap_or_default().to_owned().into());
        *response.status_mut() = status;
        response
            .headers_mut()
            .insert(CONTENT_TYPE, HeaderValue::from_static("text/plain; charset=utf-8"));
        if let Some(wait) = error.retry_after().filter(|_| !error.is_refused_retry()) {
            response.headers_mut().insert(RETRY_AFTER, retry_after_header(wait));
        }
        response
    }
}

pub(crate) fn usual_status(kind: ErrorKind) -> StatusCode {
    match kind {
        ErrorKind::Open | ErrorKind::Full => StatusCode::SERVICE_UNAVAILABLE,
        ErrorKind::Timeout => StatusCode::GATEWAY_TIMEOUT,
        ErrorKind::RateLimited => StatusCode::TOO_MANY_REQUESTS,
        ErrorKind::Panicked => StatusCode::INTERNAL_SERVER_ERROR,
        _ => StatusCode::BAD_GATEWAY,
    }
}

pub(crate) fn retry_after_header(wait: Duration) -> HeaderValue {
    (wait.as_secs() + u64::from(wait.subsec_nanos() > 0)).into()
}

/// A layer around the handler sees only the status, and would take it for a failure of its own.
pub(crate) fn note_in_response(error: &Error) {
    let reason = search::search(|| search::visit_sources(error, &mut |_| {}));
    context::around(|frames| {
        frames.last_mut().map(|frame| frame.inner.write(|stats| stats.in_response = reason))
    });
}

impl IntoResponse for Error {
    fn into_response(self) -> axum_core::response::Response {
        Statuses::new().response(&self)
    }
}

impl<E: IntoResponse> IntoResponse for Failure<E> {
    fn into_response(self) -> axum_core::response::Response {
        match self {
            Self::Inner(error) => error.into_response(),
            Self::Breaker(error) => error.into_response(),
        }
    }
}
