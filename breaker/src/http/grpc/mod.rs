//! Protects a gRPC channel or server, where a failure is a 200 with a `grpc-status`.

mod sent_deadline;
mod status;
#[cfg(feature = "tonic")]
mod tonic;

use std::fmt::{self, Display};
use std::hash::Hash;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll};
use std::time::Duration;

use http::header::CONTENT_TYPE;
use http::request::Parts as RequestHead;
use http::{HeaderMap, HeaderValue, Request, Response};
use tower::{Layer, Service};

use self::sent_deadline::{SKEW, SentDeadline};
pub use self::status::grpc_status;
#[cfg(feature = "tonic")]
pub use self::tonic::{grpc_idempotent, grpc_write};
use super::body::Trailers;
use super::exchange::Exchange;
use super::reading::Reading;
use super::repeat::Repeat;
use super::serving::{self, HeadRule, Ranking};
use super::{ResponseBody, blame, upload};
use crate::base::clock;
use crate::base::priority::Priority;
use crate::base::time::nanos;
use crate::call::Outcome;
use crate::closure::LabelledKey;
use crate::context;
use crate::error::{Error, Failure, search};
use crate::handle::Command;
use crate::settings::Features;
use crate::tower::{call_when_ready, note_in_response};

type OfStatus = Arc<dyn Fn(u8, &HeaderMap) -> Outcome + Send + Sync>;

/// Runs each call of a gRPC channel or server, such as tonic's, as a call of a [`Command`].
///
/// The status counts whether it comes in the headers or in the trailers. A refusal or a timeout becomes the status
/// `UNAVAILABLE`, `DEADLINE_EXCEEDED` or `RESOURCE_EXHAUSTED`. A request's `grpc-timeout` is a deadline around the
/// call, and the time that is left is sent on as one, unless that is only the default timeout. No request is repeated,
/// because its body is a stream.
#[derive(Clone)]
#[must_use]
pub struct GrpcLayer {
    command: Command,
    key: Option<HeadRule<LabelledKey>>,
    ranking: Ranking,
    classify: OfStatus,
    is_server: bool,
}

impl GrpcLayer {
    /// For a channel. The command's circuit opens for a dead server, and a method's own for one dead method.
    ///
    /// The status of a refusal has a message that names the command.
    pub fn client(command: Command) -> Self {
        Self {
            command,
            key: None,
            ranking: Ranking::default(),
            classify: Arc::new(grpc_status),
            is_server: false,
        }
    }

    /// For a server. Each method has a circuit, so that one dead dependency does not close off all of them.
    ///
    /// With `max_concurrent = auto` it refuses calls as a [`ServerLayer`](super::ServerLayer) does. A refused call gets
    /// `UNAVAILABLE`, with a `grpc-retry-pushback-ms` of up to five seconds.
    pub fn server(command: Command) -> Self {
        Self { is_server: true, ..Self::client(command) }
    }

    /// Uses one circuit for each value of `key`, in place of the channel's and the methods'.
    pub fn key<K>(self, key: impl Fn(&RequestHead) -> K + Send + Sync + 'static) -> Self
    where
        K: Hash + Eq + Display + Send + Sync + 'static,
    {
        Self { key: Some(Arc::new(move |head| LabelledKey::new(key(head)))), ..self }
    }

    /// Gives each call a priority, in place of the command's. The commands inside a server's handler inherit it.
    pub fn priority(
        mut self,
        priority: impl Fn(&RequestHead) -> Priority + Send + Sync + 'static,
    ) -> Self {
        self.ranking.priority = Some(Arc::new(priority));
        self
    }

    /// Lets the calls that pass `test` through as they are: never refused, timed out or counted.
    pub fn skip(mut self, test: impl Fn(&RequestHead) -> bool + Send + Sync + 'static) -> Self {
        self.ranking.skip = Some(Arc::new(test));
        self
    }

    /// Tells what each status code means, given the headers or trailers that it came in, in place of [`grpc_status`].
    pub fn classify(
        self,
        classify: impl Fn(u8, &HeaderMap) -> Outcome + Send + Sync + 'static,
    ) -> Self {
        Self { classify: Arc::new(classify), ..self }
    }

    async fn send<S, B, Answer>(
        self: Arc<Self>,
        inner: S,
        request: Request<B>,
    ) -> Result<Response<ResponseBody<Answer>>, S::Error>
    where
        S: Service<Request<B>, Response = Response<Answer>, Error: Display> + Clone,
        B: 'static,
    {
        let (head, body) = request.into_parts();
        if self.ranking.skips(&head) {
            let response = call_when_ready(inner, Request::from_parts(head, body), |error| error);
            return Ok(response
                .await?
                .map(|body| ResponseBody::new(body, Reading::Unlimited, None)));
        }
        let asked = status::timeout(&head.headers).map(nanos);
        let deadline = &Arc::new(SentDeadline::new(&self.command, asked));
        let classify = |result: &Result<Response<Answer>, S::Error>| match result {
            Ok(response) => match status::code(response.headers()) {
                Some(code) => {
                    deadline.explain(Some(code), (self.classify)(code, response.headers()))
                }
                None if self.is_server => blame::status(response.status(), response.headers()),
                None => status::outcome_without_code(response.status(), response.headers()),
            },
            Err(_) => deadline.explain(None, Outcome::failed()),
        };
        let shorter =
            asked.filter(|asked| *asked < self.command.state.config().values.timeouts.of(1));
        let method = || LabelledKey::new(head.uri.path().to_owned());
        let exchange = Exchange {
            command: &self.command,
            key: Some(self.key.as_ref().map_or_else(method, |key| key(&head))),
            timeout: shorter,
            priority: self.ranking.priority(&head),
            role: match self.key {
                _ if self.is_server => Features::SERVES,
                None => Features::CHANNEL,
                Some(_) => Features::NONE,
            },
            method: head.method.clone(),
            repeat: Repeat::Never,
            status: Response::status,
            classify: &classify,
            never_connected: |_| false,
            has_body: |response| status::code(response.headers()).is_none(),
            visit: |error, each| search::visit_text(error, each),
        };
        let mut only = Some((inner, Request::from_parts(head, body)));
        let served_by = self.is_server.then_some(&self.command);
        let has_started = &AtomicBool::new(false);
        let sending = exchange.run(move |watcher| {
            has_started.store(true, Ordering::Relaxed);
            let Some((inner, mut request)) = only.take() else {
                unreachable!("no request is repeated")
            };
            upload::watch(request.body_mut(), watcher);
            let upload = Arc::clone(watcher);
            async move {
                let handler = serving::handle(served_by, attempt(inner, request, deadline));
                let (response, stopped_reading) = upload::with_last_read(&upload, handler).await;
                let mut response = response?;
                if served_by.is_some() {
                    status::mark_if_unparsable(response.headers_mut(), stopped_reading);
                }
                Ok(response)
            }
        });
        match sending.await {
            Ok((response, reading)) => {
                // A server may have other routes, and layers that answer in plain HTTP.
                let trailers = self.trailers(
                    Arc::clone(deadline),
                    !self.is_server || status::is_grpc(response.headers()),
                );
                Ok(response.map(|body| ResponseBody::new(body, reading, Some(trailers))))
            }
            Err(Failure::Inner(error)) => Err(error),
            Err(Failure::Breaker(error)) => {
                note_in_response(&error);
                let mut response = Response::new(ResponseBody::default());
                *response.headers_mut() = self.of_error()(&error);
                if served_by.is_some_and(serving::has_auto)
                    && serving::was_shed(&error, has_started.load(Ordering::Relaxed))
                {
                    status::set_shed(response.headers_mut(), serving::retry_after());
                }
                response
                    .headers_mut()
                    .insert(CONTENT_TYPE, HeaderValue::from_static("application/grpc"));
                Ok(response)
            }
        }
    }

    fn trailers(&self, deadline: Arc<SentDeadline>, are_required: bool) -> Trailers {
        let classify = Arc::clone(&self.classify);
        let classify = move |sent: &HeaderMap| {
            let code = status::code(sent).unwrap_or(status::UNKNOWN);
            deadline.explain(Some(code), classify(code, sent))
        };
        Trailers { classify: Arc::new(classify), are_required, of_error: self.of_error() }
    }

    fn of_error(&self) -> fn(&Error) -> HeaderMap {
        if self.is_server { status::of_error } else { status::of_error_with_message }
    }
}

async fn attempt<S, B, Answer>(
    inner: S,
    mut request: Request<B>,
    deadline: &SentDeadline,
) -> Result<Response<Answer>, S::Error>
where
    S: Service<Request<B>, Response = Response<Answer>>,
{
    deadline.send(request.headers_mut());
    let result = call_when_ready(inner, request, |error| error).await;
    let may_be_timeout = result.as_ref().map_or(true, |response| {
        status::code(response.headers()).is_some_and(|code| status::may_be_timeout(Some(code)))
    });
    // The peer has enforced our own deadline. This lets our timeout fire.
    if may_be_timeout && context::attempt().and_then(|it| it.time_left()) == Some(Duration::ZERO) {
        clock::sleep_until(clock::now() + SKEW).await;
    }
    result
}

/// The service of a [`GrpcLayer`].
#[derive(Clone, Debug)]
pub struct GrpcService<S> {
    inner: S,
    layer: Arc<GrpcLayer>,
}

impl<S> Layer<S> for GrpcLayer {
    type Service = GrpcService<S>;

    fn layer(&self, inner: S) -> GrpcService<S> {
        GrpcService { inner, layer: Arc::new(self.clone()) }
    }
}

impl<S, B, Answer> Service<Request<B>> for GrpcService<S>
where
    S: Service<Request<B>, Response = Response<Answer>, Error: Display + Send, Future: Send>
        + Clone
        + Send
        + 'static,
    B: Send + 'static,
    Answer: Send + 'static,
{
    type Response = Response<ResponseBody<Answer>>;
    type Error = S::Error;
    type Future = Pin<Box<dyn Future<Output = Result<Self::Response, S::Error>> + Send>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<B>) -> Self::Future {
        Box::pin(Arc::clone(&self.layer).send(self.inner.clone(), request))
    }
}

impl fmt::Debug for GrpcLayer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("GrpcLayer").field(&self.command).finish()
    }
}
