//! Protects an HTTP server from its own overload.

use std::fmt::{self, Display};
use std::hash::Hash;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll};

use axum::extract::MatchedPath;
use http::header::RETRY_AFTER;
use http::request::Parts as RequestHead;
use http::{HeaderMap, Request, Response, StatusCode};
use http_body::Body;
use tower::{Layer, Service};

use super::serving::{self, HeadRule, Ranking};
use super::{blame, upload};
use crate::base::priority::Priority;
use crate::call::{CallOptions, Outcome, UploadState};
use crate::closure::LabelledKey;
use crate::error::{Error, Failure};
use crate::handle::Command;
use crate::settings::{Features, MaxConcurrent};
use crate::tower::{call_when_ready, note_in_response, retry_after_header, usual_status};

/// Runs each request of an axum or hyper server as a call of a [`Command`].
///
/// ```
/// use axum::{Router, routing::get};
/// use breaker::{Command, Priority, http::ServerLayer};
///
/// let command = Command::builder("http", "in").max_concurrent("auto").timeout_ms(5000).build()?;
/// let protection = ServerLayer::new(command)
///     .skip(|request| request.uri.path() == "/health")
///     .priority(|request| match request.uri.path() {
///         "/checkout" => Priority::Critical,
///         _ => Priority::Normal,
///     });
/// let app: Router = Router::new().route("/checkout", get("thank you")).layer(protection);
/// # Ok::<(), breaker::SettingsError>(())
/// ```
///
/// With `max_concurrent = auto` it refuses requests when the runtime falls behind, or when a route's handlers wait for
/// something that is overloaded. A refused request gets 503 with a `Retry-After` of one to five seconds, before its body
/// is read. A handler that takes longer than the timeout to give its response's head gets 504.
///
/// The command's circuit never opens by itself, since any client could then close a route to all others. No request is
/// retried or hedged.
#[derive(Clone)]
#[must_use]
pub struct ServerLayer {
    command: Command,
    key: HeadRule<LabelledKey>,
    ranking: Ranking,
}

impl ServerLayer {
    /// Runs requests as calls of `command`.
    pub fn new(command: Command) -> Self {
        let key = Arc::new(|head: &RequestHead| LabelledKey::new(route(head).to_owned()));
        Self { command, key, ranking: Ranking::default() }
    }

    /// Gives each request a priority, in place of the command's. The commands inside its handler inherit it.
    pub fn priority(
        mut self,
        priority: impl Fn(&RequestHead) -> Priority + Send + Sync + 'static,
    ) -> Self {
        self.ranking.priority = Some(Arc::new(priority));
        self
    }

    /// Lets the requests that pass `test` go straight to their handlers: never refused, timed out or counted.
    pub fn skip(mut self, test: impl Fn(&RequestHead) -> bool + Send + Sync + 'static) -> Self {
        self.ranking.skip = Some(Arc::new(test));
        self
    }

    /// Gives each value of `key` a limit of its own, in place of each route.
    ///
    /// A route is the pattern that axum has matched, such as `/users/{id}`, or else the first segment of the path.
    pub fn key<K>(self, key: impl Fn(&RequestHead) -> K + Send + Sync + 'static) -> Self
    where
        K: Hash + Eq + Display + Send + Sync + 'static,
    {
        Self { key: Arc::new(move |head| LabelledKey::new(key(head))), ..self }
    }

    async fn serve<S, B, Answer>(
        self: Arc<Self>,
        inner: S,
        request: Request<B>,
    ) -> Result<Response<Answer>, S::Error>
    where
        S: Service<Request<B>, Response = Response<Answer>, Error: Display>,
        B: Body + 'static,
        Answer: Default,
    {
        let (head, mut body) = request.into_parts();
        if self.ranking.skips(&head) {
            return call_when_ready(inner, Request::from_parts(head, body), |error| error).await;
        }
        let config = self.command.state.config();
        let needs_key = config.values.key_limit() != MaxConcurrent::Off || config.has_forced_keys;
        drop(config);
        let (key, priority) = (needs_key.then(|| (self.key)(&head)), self.ranking.priority(&head));
        let (upload, has_started) = (Arc::default(), AtomicBool::new(false));
        if !body.is_end_stream() && !upload::watch(&mut body, &upload) {
            upload.set(UploadState::Unknown);
        }
        let mut only = Some((inner, Request::from_parts(head, body)));
        let call = self.command.call(|| {
            let Some((inner, request)) = only.take() else {
                unreachable!("no request is repeated")
            };
            has_started.store(true, Ordering::Relaxed);
            serving::handle(
                Some(&self.command),
                upload::during(&upload, call_when_ready(inner, request, |error| error)),
            )
        });
        let call = call
            .labelled_key(key)
            .with_priority(priority)
            .with_options(CallOptions::new(None, &upload))
            .with(Features::SERVES.with(Features::NEVER_OPENS))
            .without(Features::RETRY.with(Features::HEDGE))
            .classify(|result| {
                result.as_ref().map_or(Outcome::failed(), |it| outcome(it.status()))
            });
        match call.run().await {
            Ok(response) => Ok(response),
            Err(Failure::Inner(error)) => Err(error),
            Err(Failure::Breaker(error)) => Ok(respond(&error, has_started.into_inner())),
        }
    }
}

fn route(head: &RequestHead) -> &str {
    let path = head.uri.path();
    let first_segment = path.match_indices('/').nth(1).map_or(path, |(end, _)| &path[..end]);
    head.extensions.get().map_or(first_segment, MatchedPath::as_str)
}

/// A 408 or a 429 that a server gives is about its client.
fn outcome(status: StatusCode) -> Outcome {
    match status.is_server_error() {
        true => blame::status(status, &HeaderMap::new()),
        false => Outcome::healthy(),
    }
}

/// It has no body, so that it fits any server and tells a client nothing of the service's inside.
fn respond<Answer: Default>(error: &Error, handler_has_started: bool) -> Response<Answer> {
    note_in_response(error);
    let mut response = Response::new(Answer::default());
    *response.status_mut() = match serving::was_shed(error, handler_has_started) {
        true => StatusCode::SERVICE_UNAVAILABLE,
        false => usual_status(error.kind()),
    };
    let is_unavailable = response.status() == StatusCode::SERVICE_UNAVAILABLE;
    if let Some(wait) = error.retry_after().or_else(|| is_unavailable.then(serving::retry_after)) {
        response.headers_mut().insert(RETRY_AFTER, retry_after_header(wait));
    }
    response
}

/// The service of a [`ServerLayer`].
#[derive(Clone, Debug)]
pub struct ServerService<S> {
    inner: S,
    layer: Arc<ServerLayer>,
}

impl<S> Layer<S> for ServerLayer {
    type Service = ServerService<S>;

    fn layer(&self, inner: S) -> ServerService<S> {
        ServerService { inner, layer: Arc::new(self.clone()) }
    }
}

impl<S, B, Answer> Service<Request<B>> for ServerService<S>
where
    S: Service<Request<B>, Response = Response<Answer>, Error: Display + Send, Future: Send>
        + Clone
        + Send
        + 'static,
    B: Body + Send + 'static,
    Answer: Default + Send + 'static,
{
    type Response = Response<Answer>;
    type Error = S::Error;
    type Future = Pin<Box<dyn Future<Output = Result<Self::Response, S::Error>> + Send>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<B>) -> Self::Future {
        Box::pin(Arc::clone(&self.layer).serve(self.inner.clone(), request))
    }
}

impl fmt::Debug for ServerLayer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ServerLayer").field(&self.command).finish()
    }
}
