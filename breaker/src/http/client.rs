//! Protects any tower client of `http`.

use std::any::{Any, TypeId};
use std::collections::HashMap;
use std::fmt::{self, Display};
use std::hash::Hash;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use http::request::Parts as RequestHead;
use http::{HeaderMap, Request, Response, StatusCode};
use http_body::Body;
use http_body_util::combinators::{BoxBody, UnsyncBoxBody};
use http_body_util::{Empty, Full};
use tower::{Layer, Service};

use super::exchange::Exchange;
use super::repeat::Repeat;
use super::{BoxError, ResponseBody, blame, rules, upload};
use crate::call::{Outcome, Upload};
use crate::closure::LabelledKey;
use crate::error::{Failure, search};
use crate::handle::Command;
use crate::settings::Features;
use crate::tower::call_when_ready;

type Rule<V, R> = Arc<dyn Fn(&V) -> R + Send + Sync>;
type AnyBody = Box<dyn Any>;
type OfResponse = Arc<dyn Fn(StatusCode, &HeaderMap) -> Outcome + Send + Sync>;

/// Runs each request of an HTTP client as a call of a [`Command`].
///
/// ```
/// use tower::ServiceBuilder;
///
/// # let client = tower::service_fn(async |_: http::Request<String>| std::io::Result::Ok(http::Response::new(String::new())));
/// let command = breaker::Command::builder("http", "out").build()?;
/// let client = ServiceBuilder::new().layer(breaker::http::ClientLayer::new(command)).service(client);
/// # Ok::<(), breaker::SettingsError>(())
/// ```
///
/// A response comes back as the response, unless it is a conflict with our own earlier attempt. The error is a box, in which
/// [`Error::find`](crate::Error::find) finds a refusal or a timeout. The client must be `Clone`: each attempt
/// waits for a clone to be ready, within the timeout.
#[derive(Clone)]
#[must_use]
pub struct ClientLayer {
    command: Command,
    key: Rule<RequestHead, LabelledKey>,
    classify: OfResponse,
    classify_error: Rule<BoxError, Outcome>,
    is_safe_to_repeat: Option<Rule<RequestHead, bool>>,
    copy_body: HashMap<TypeId, Rule<dyn Any, Option<AnyBody>>>,
}

/// Another name for [`ClientLayer`].
pub type HttpLayer = ClientLayer;

impl ClientLayer {
    /// Runs requests as calls of `command`.
    pub fn new(command: Command) -> Self {
        Self {
            command,
            key: Arc::new(|head| {
                let usual =
                    head.uri.scheme_str().map(|scheme| if scheme == "https" { 443 } else { 80 });
                LabelledKey::new(rules::authority(head.uri.host(), head.uri.port_u16().or(usual)))
            }),
            classify: Arc::new(blame::status),
            classify_error: Arc::new(|error| blame::error(&**error)),
            is_safe_to_repeat: None,
            copy_body: HashMap::new(),
        }
    }

    /// Uses one circuit for each value of `key`, in place of one for each host and port.
    pub fn key<K>(self, key: impl Fn(&RequestHead) -> K + Send + Sync + 'static) -> Self
    where
        K: Hash + Eq + Display + Send + Sync + 'static,
    {
        Self { key: Arc::new(move |head| LabelledKey::new(key(head))), ..self }
    }

    /// Tells what each response means, in place of [`status`](super::status).
    pub fn classify(
        self,
        classify: impl Fn(StatusCode, &HeaderMap) -> Outcome + Send + Sync + 'static,
    ) -> Self {
        Self { classify: Arc::new(classify), ..self }
    }

    /// Tells what each error of the client means. Without this, each is a failure, though a circuit does not count
    /// one of the request's own body, or a timeout that was too short.
    pub fn classify_error(
        self,
        classify: impl Fn(&BoxError) -> Outcome + Send + Sync + 'static,
    ) -> Self {
        Self { classify_error: Arc::new(classify), ..self }
    }

    /// Picks the requests that the command's `retry` and `hedge` may repeat. Without this, `retry` repeats
    /// those with an idempotent method or an `Idempotency-Key`, and `hedge` only those with a safe method, such as GET.
    ///
    /// Any other is retried only if it never connected.
    pub fn retry_requests(
        self,
        test: impl Fn(&RequestHead) -> bool + Send + Sync + 'static,
    ) -> Self {
        Self { is_safe_to_repeat: Some(Arc::new(test)), ..self }
    }

    /// Tells how to copy a body whose type is exactly `B`. A request for which it gives `None` is sent once.
    ///
    /// Without this, it copies `String`, `Full<Bytes>` and `Empty<Bytes>`, and axum's `Body` or a `BoxBody` if
    /// that is empty.
    pub fn copy_body<B: 'static>(
        mut self,
        copy: impl Fn(&B) -> Option<B> + Send + Sync + 'static,
    ) -> Self {
        let copy =
            move |body: &dyn Any| Some(Box::new(copy(body.downcast_ref()?)?) as Box<dyn Any>);
        self.copy_body.insert(TypeId::of::<B>(), Arc::new(copy));
        self
    }

    fn copy<B: 'static>(&self, body: &B) -> Option<B> {
        let own = self.copy_body.get(&TypeId::of::<B>());
        Some(*own.map_or_else(|| copy_known_body(body), |copy| copy(body))?.downcast().ok()?)
    }

    async fn send<S, B, Answer>(
        self: Arc<Self>,
        inner: S,
        request: Request<B>,
    ) -> Result<Response<ResponseBody<Answer>>, BoxError>
    where
        S: Service<Request<B>, Response = Response<Answer>, Error: Into<BoxError>> + Clone,
        B: 'static,
        Answer: Body,
    {
        let (head, body) = request.into_parts();
        let classify = |result: &Result<Response<Answer>, BoxError>| match result {
            Ok(response) => (self.classify)(response.status(), response.headers()),
            Err(error) => (self.classify_error)(error),
        };
        let is_picked = self.is_safe_to_repeat.as_ref().map(|test| test(&head));
        let exchange = Exchange {
            command: &self.command,
            key: Some((self.key)(&head)),
            timeout: None,
            priority: None,
            role: Features::NONE,
            method: head.method.clone(),
            repeat: Repeat::of(&head.method, &head.headers, self.copy(&body).is_some(), is_picked),
            status: Response::status,
            classify: &classify,
            never_connected: |error| blame::never_connected(&**error),
            has_body: |response| !response.body().is_end_stream(),
            visit: |error, each| search::visit_sources(&**error, each),
        };
        let (layer, mut original) = (&*self, Some(body));
        let send = move |watcher: &Arc<Upload>| {
            // The user's rule may refuse a copy that it has made before.
            let mut body =
                original.as_ref().and_then(|body| layer.copy(body)).or_else(|| original.take());
            body.iter_mut().for_each(|body| _ = upload::watch(body, watcher));
            let (inner, request) =
                (inner.clone(), body.map(|body| Request::from_parts(head.clone(), body)));
            async move {
                call_when_ready(
                    inner,
                    request.ok_or("the request's body cannot be copied again")?,
                    Into::into,
                )
                .await
            }
        };
        match exchange.run(send).await {
            Ok((response, reading)) => {
                Ok(response.map(|body| ResponseBody::new(body, reading, None)))
            }
            Err(Failure::Inner(error)) => Err(error),
            Err(Failure::Breaker(error)) => Err(error.into()),
        }
    }
}

fn copy_known_body(body: &dyn Any) -> Option<Box<dyn Any>> {
    fn cloned<B: Clone + 'static>(body: &dyn Any) -> Option<Box<dyn Any>> {
        Some(Box::new(body.downcast_ref::<B>()?.clone()))
    }
    fn if_empty<B: Body + Default + 'static>(body: &dyn Any) -> Option<Box<dyn Any>> {
        body.downcast_ref::<B>()?.is_end_stream().then(|| Box::new(B::default()) as _)
    }
    let ways = [
        cloned::<String>,
        cloned::<Full<Bytes>>,
        cloned::<Empty<Bytes>>,
        if_empty::<axum_core::body::Body>,
        if_empty::<BoxBody<Bytes, BoxError>>,
        if_empty::<UnsyncBoxBody<Bytes, BoxError>>,
    ];
    ways.into_iter().find_map(|copy| copy(body))
}

/// The service of a [`ClientLayer`].
#[derive(Clone, Debug)]
pub struct HttpService<S> {
    inner: S,
    layer: Arc<ClientLayer>,
}

impl<S> Layer<S> for ClientLayer {
    type Service = HttpService<S>;

    fn layer(&self, inner: S) -> HttpService<S> {
        HttpService { inner, layer: Arc::new(self.clone()) }
    }
}

impl<S, B, Answer> Service<Request<B>> for HttpService<S>
where
    S: Service<Request<B>, Response = Response<Answer>, Error: Into<BoxError>, Future: Send>
        + Clone
        + Send
        + 'static,
    B: Send + 'static,
    Answer: Body + Send + 'static,
{
    type Response = Response<ResponseBody<Answer>>;
    type Error = BoxError;
    type Future = Pin<Box<dyn Future<Output = Result<Self::Response, BoxError>> + Send>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<B>) -> Self::Future {
        Box::pin(Arc::clone(&self.layer).send(self.inner.clone(), request))
    }
}

impl fmt::Debug for ClientLayer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ClientLayer").field(&self.command).finish()
    }
}
