//! Runs any `Service` as a command.

use std::fmt::{self, Display};
use std::future::ready;
use std::hash::Hash;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use tower::{BoxError, Layer, Service};

use super::ready::call_when_ready;
use crate::call::{Classification, Outcome, WriteOutcome};
use crate::closure::LabelledKey;
use crate::error::{Error, Failure};
use crate::handle::Command;
use crate::settings::Features;

type Rule<V, R> = Option<Arc<dyn Fn(&V) -> R + Send + Sync>>;
type Fallback<Response, E> = Arc<dyn Fn(Failure<E>) -> Response + Send + Sync>;
type Copier<Request> = fn(&Request) -> Request;
type BoxFuture<T> = Pin<Box<dyn Future<Output = T> + Send>>;

/// Runs each request of a service as a call of a [`Command`].
///
/// The service's error becomes a [`Failure`], unless [`fallback`](Self::fallback) or
/// [`on_refusal`](Self::on_refusal) gives a response in its place, as axum requires. The service
/// must be `Clone`: each attempt waits for a clone to be ready, within the timeout.
#[must_use]
pub struct CommandLayer<Request, Response, E, OnFailure = Propagate> {
    options: LayerOptions<Request, Response, E>,
    on_failure: OnFailure,
}

/// A [`CommandLayer`] whose service fails with a [`Failure`].
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Propagate;

/// A [`CommandLayer`] whose service fails with a boxed error.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct BoxErrors;

/// A [`CommandLayer`] that turns the breaker's errors into responses.
pub struct Respond<Response>(Arc<dyn Fn(Error) -> Response + Send + Sync>);

struct LayerOptions<Request, Response, E> {
    command: Command,
    classify: Rule<Result<Response, E>, Outcome>,
    is_write: bool,
    succeed_on: Rule<E, bool>,
    fail_on: Rule<Response, bool>,
    ignore: Rule<E, bool>,
    key: Rule<Request, LabelledKey>,
    /// Tells whether a request may be sent again, and if so how to copy it.
    replay: Rule<Request, Option<Copier<Request>>>,
    fallback: Option<Fallback<Response, E>>,
}

impl<Request, Response, E> CommandLayer<Request, Response, E> {
    /// Runs requests as calls of `command`.
    pub fn new(command: Command) -> Self {
        let options = LayerOptions {
            command,
            classify: None,
            is_write: false,
            succeed_on: None,
            fail_on: None,
            ignore: None,
            key: None,
            replay: None,
            fallback: None,
        };
        Self { options, on_failure: Propagate }
    }

    /// Makes the service's error a box, as tower's own layers have it.
    ///
    /// Use it between layers such as `Buffer`, because a [`Failure`] of a box cannot itself be boxed.
    /// [`Error::find`] finds a refusal in it.
    pub fn box_errors(self) -> CommandLayer<Request, Response, E, BoxErrors> {
        CommandLayer { options: self.options, on_failure: BoxErrors }
    }

    /// Answers every failure with the response of `fallback`. Only errors that are no failures pass.
    pub fn fallback(
        mut self,
        fallback: impl Fn(Failure<E>) -> Response + Send + Sync + 'static,
    ) -> CommandLayer<Request, Response, E, Respond<Response>>
    where
        Response: 'static,
        E: 'static,
    {
        let fallback: Fallback<Response, E> = Arc::new(fallback);
        self.options.fallback = Some(Arc::clone(&fallback));
        self.on_refusal(move |error| fallback(Failure::Breaker(error)))
    }

    /// Answers refusals and timeouts with the response of `respond`. The service's own errors
    /// and failing responses pass as they are.
    pub fn on_refusal(
        self,
        respond: impl Fn(Error) -> Response + Send + Sync + 'static,
    ) -> CommandLayer<Request, Response, E, Respond<Response>> {
        CommandLayer { options: self.options, on_failure: Respond(Arc::new(respond)) }
    }
}

impl<Request, Response, E, OnFailure> CommandLayer<Request, Response, E, OnFailure> {
    /// Tells what each result means. The other rules, where they match, overrule it.
    pub fn classify<O: Classification>(
        mut self,
        classify: impl Fn(&Result<Response, E>) -> O + Send + Sync + 'static,
    ) -> Self {
        self.options.classify = Some(Arc::new(move |result| classify(result).into()));
        self.options.is_write = O::IS_WRITE;
        self
    }

    /// An error that passes `test` is returned as it is, and counts as a success.
    pub fn succeed_on(mut self, test: impl Fn(&E) -> bool + Send + Sync + 'static) -> Self {
        self.options.succeed_on = Some(Arc::new(test));
        self
    }

    /// A response that passes `test` counts as a failure.
    pub fn fail_on(mut self, test: impl Fn(&Response) -> bool + Send + Sync + 'static) -> Self {
        self.options.fail_on = Some(Arc::new(test));
        self
    }

    /// An error that passes `test` is returned as it is: not counted, retried or replaced.
    pub fn ignore(mut self, test: impl Fn(&E) -> bool + Send + Sync + 'static) -> Self {
        self.options.ignore = Some(Arc::new(test));
        self
    }

    /// Uses one circuit for each value of `key`.
    pub fn key<K>(mut self, key: impl Fn(&Request) -> K + Send + Sync + 'static) -> Self
    where
        K: Hash + Eq + Display + Send + Sync + 'static,
    {
        self.options.key = Some(Arc::new(move |request| LabelledKey::new(key(request))));
        self
    }

    /// Lets the command's `retry` and `hedge` repeat the requests that pass `test`. No others are repeated.
    pub fn retry_requests(mut self, test: impl Fn(&Request) -> bool + Send + Sync + 'static) -> Self
    where
        Request: Clone,
    {
        self.options.replay =
            Some(Arc::new(move |request| test(request).then_some(Request::clone)));
        self
    }
}

/// The service of a [`CommandLayer`].
pub struct CommandService<S, Request, Response, E, OnFailure = Propagate> {
    inner: S,
    options: Arc<LayerOptions<Request, Response, E>>,
    on_failure: OnFailure,
}

impl<S, Request, Response, E, OnFailure: Clone> Layer<S>
    for CommandLayer<Request, Response, E, OnFailure>
{
    type Service = CommandService<S, Request, Response, E, OnFailure>;

    fn layer(&self, inner: S) -> Self::Service {
        let Self { options, on_failure } = self.clone();
        CommandService { inner, options: Arc::new(options), on_failure }
    }
}

impl<S, Request, Response, E> Service<Request> for CommandService<S, Request, Response, E>
where
    S: Service<Request, Response = Response, Error = E, Future: Send> + Clone + Send + 'static,
    Request: Send + 'static,
    Response: Send + 'static,
    E: Display + Send + 'static,
{
    type Response = Response;
    type Error = Failure<E>;
    type Future = BoxFuture<Result<Response, Failure<E>>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request) -> Self::Future {
        Box::pin(run(Arc::clone(&self.options), self.inner.clone(), request))
    }
}

impl<S, Request, Response, E> Service<Request>
    for CommandService<S, Request, Response, E, Respond<Response>>
where
    S: Service<Request, Response = Response, Error = E, Future: Send> + Clone + Send + 'static,
    Request: Send + 'static,
    Response: Send + 'static,
    E: Display + Send + 'static,
{
    type Response = Response;
    type Error = E;
    type Future = BoxFuture<Result<Response, E>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), E>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request) -> Self::Future {
        let (running, respond) =
            (run(Arc::clone(&self.options), self.inner.clone(), request), self.on_failure.clone());
        Box::pin(async move {
            running.await.or_else(|failure| match failure {
                Failure::Inner(error) => Err(error),
                Failure::Breaker(error) => Ok(respond.0(error)),
            })
        })
    }
}

impl<S, Request, Response, E> Service<Request>
    for CommandService<S, Request, Response, E, BoxErrors>
where
    S: Service<Request, Response = Response, Error = E, Future: Send> + Clone + Send + 'static,
    Request: Send + 'static,
    Response: Send + 'static,
    E: Display + Into<BoxError> + Send + 'static,
{
    type Response = Response;
    type Error = BoxError;
    type Future = BoxFuture<Result<Response, BoxError>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request) -> Self::Future {
        let running = run(Arc::clone(&self.options), self.inner.clone(), request);
        Box::pin(async move {
            running.await.map_err(|failure| match failure {
                Failure::Inner(error) => error.into(),
                Failure::Breaker(error) => error.into(),
            })
        })
    }
}

async fn run<S, Request>(
    options: Arc<LayerOptions<Request, S::Response, S::Error>>,
    inner: S,
    request: Request,
) -> Result<S::Response, Failure<S::Error>>
where
    S: Service<Request, Error: Display> + Clone,
{
    let key = options.key.as_ref().map(|key| key(&request));
    let copy = options.replay.as_ref().and_then(|replay| replay(&request));
    let mut original = Some(request);
    let attempt = move || {
        let request = match copy {
            Some(copy) => original.as_ref().map(copy),
            None => original.take(),
        };
        let inner = inner.clone();
        async move {
            let Some(request) = request else {
                unreachable!("a request that cannot be copied is not retried")
            };
            call_when_ready(inner, request, |error| error).await
        }
    };
    // A fallback that only builds a response needs no limit, and a refusal would have no answer.
    let unwanted =
        Features::FALLBACK_LIMIT.with_if(copy.is_none(), Features::RETRY.with(Features::HEDGE));
    let mut call = options.command.call(attempt).without(unwanted).labelled_key(key);
    if let Some(classify) = &options.classify {
        call = match options.is_write {
            true => call.classify(|result| WriteOutcome::from(classify(result))),
            false => call.classify(&**classify),
        };
    }
    if let Some(test) = &options.succeed_on {
        call = call.succeed_on(&**test);
    }
    if let Some(test) = &options.fail_on {
        call = call.fail_on(&**test);
    }
    if let Some(test) = &options.ignore {
        call = call.ignore(&**test);
    }
    match &options.fallback {
        Some(fallback) => call.run_with_fallback(|cause| ready(Ok(fallback(cause)))).await,
        None => call.run().await,
    }
}

impl<Request, Response, E, OnFailure: Clone> Clone
    for CommandLayer<Request, Response, E, OnFailure>
{
    fn clone(&self) -> Self {
        let LayerOptions {
            command,
            classify,
            is_write,
            succeed_on,
            fail_on,
            ignore,
            key,
            replay,
            fallback,
        } = &self.options;
        let options = LayerOptions {
            command: command.clone(),
            classify: classify.clone(),
            is_write: *is_write,
            succeed_on: succeed_on.clone(),
            fail_on: fail_on.clone(),
            ignore: ignore.clone(),
            key: key.clone(),
            replay: replay.clone(),
            fallback: fallback.clone(),
        };
        Self { options, on_failure: self.on_failure.clone() }
    }
}

impl<S: Clone, Request, Response, E, OnFailure: Clone> Clone
    for CommandService<S, Request, Response, E, OnFailure>
{
    fn clone(&self) -> Self {
        Self {
            inner: self.inner.clone(),
            options: Arc::clone(&self.options),
            on_failure: self.on_failure.clone(),
        }
    }
}

impl<Response> Clone for Respond<Response> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<Request, Response, E, OnFailure> fmt::Debug for CommandLayer<Request, Response, E, OnFailure> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("CommandLayer").field(&self.options.command).finish()
    }
}

impl<S: fmt::Debug, Request, Response, E, OnFailure> fmt::Debug
    for CommandService<S, Request, Response, E, OnFailure>
{
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("CommandService").field(&self.options.command).field(&self.inner).finish()
    }
}

impl<Response> fmt::Debug for Respond<Response> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Respond").finish_non_exhaustive()
    }
}
