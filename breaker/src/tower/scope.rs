//! Opens a request scope for each request.

use std::pin::Pin;
use std::task::{Context, Poll};

use tower::{Layer, Service};

use crate::request::Scope;

/// Runs each request in a [request scope](crate::request_scope) of its own.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct RequestScopeLayer;

impl RequestScopeLayer {
    /// The layer.
    pub fn new() -> Self {
        Self
    }
}

impl<S> Layer<S> for RequestScopeLayer {
    type Service = RequestScope<S>;

    fn layer(&self, inner: S) -> RequestScope<S> {
        RequestScope(inner)
    }
}

/// The service of a [`RequestScopeLayer`].
#[derive(Clone, Debug)]
pub struct RequestScope<S>(S);

impl<S: Service<Request>, Request> Service<Request> for RequestScope<S> {
    type Response = S::Response;
    type Error = S::Error;
    type Future = RequestScopeFuture<S::Future>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.0.poll_ready(cx)
    }

    fn call(&mut self, request: Request) -> Self::Future {
        let scope = Scope::new();
        RequestScopeFuture { response: scope.run(|| self.0.call(request)), scope }
    }
}

pin_project_lite::pin_project! {
    /// The future of a [`RequestScope`].
    #[derive(Debug)]
    pub struct RequestScopeFuture<F> {
        #[pin]
        response: F,
        scope: Scope,
    }
}

impl<F: Future> Future for RequestScopeFuture<F> {
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        let this = self.project();
        this.scope.run(|| this.response.poll(cx))
    }
}
