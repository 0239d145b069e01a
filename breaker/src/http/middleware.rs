//! Protects a whole reqwest client.

use std::fmt::{self, Display};
use std::hash::Hash;
use std::sync::Arc;

use http::{Extensions, StatusCode};
use reqwest::{Body, Request, Response, ResponseBuilderExt};
use reqwest_middleware::{Error, Next, Result};

use super::body::ResponseBody;
use super::exchange::Exchange;
use super::reading::Reading;
use super::repeat::Repeat;
use super::{classify, rules, upload};
use crate::base::sync::Mutex;
use crate::base::time::nanos;
use crate::call::{Outcome, Upload};
use crate::closure::LabelledKey;
use crate::error::{Failure, search};
use crate::handle::Command;
use crate::settings::Features;

type Rule<V, R> = Arc<dyn Fn(&V) -> R + Send + Sync>;

/// Runs each request of a `reqwest_middleware` client as a call of a [`Command`].
///
/// ```
/// let command = breaker::Command::builder("http", "out").retry(breaker::Retry::new().delay_ms(50)).build()?;
/// let client = reqwest_middleware::ClientBuilder::new(reqwest::Client::new())
///     .with(breaker::http::Middleware::new(command))
///     .build();
/// # Ok::<(), breaker::SettingsError>(())
/// ```
///
/// A response comes back as the response, also one that counts as a failure. A refusal, a timeout or a conflict
/// with our own earlier attempt is an `Error::Middleware`, in which [`Error::find`](crate::Error::find) finds it.
/// The call holds its place until the response's body has been read or dropped, and the timeout bounds each wait
/// for more of it.
#[derive(Clone)]
#[must_use]
pub struct Middleware {
    command: Command,
    key: Rule<Request, LabelledKey>,
    classify: Rule<Result<Response>, Outcome>,
    is_safe_to_repeat: Option<Rule<Request, bool>>,
}

impl Middleware {
    /// Runs requests as calls of `command`.
    pub fn new(command: Command) -> Self {
        Self {
            command,
            key: Arc::new(|request| {
                let url = request.url();
                LabelledKey::new(rules::authority(url.host_str(), url.port_or_known_default()))
            }),
            classify: Arc::new(classify::idempotent),
            is_safe_to_repeat: None,
        }
    }

    /// Uses one circuit for each value of `key`, in place of one for each host and port.
    pub fn key<K>(self, key: impl Fn(&Request) -> K + Send + Sync + 'static) -> Self
    where
        K: Hash + Eq + Display + Send + Sync + 'static,
    {
        Self { key: Arc::new(move |request| LabelledKey::new(key(request))), ..self }
    }

    /// Tells what each result means, in place of [`idempotent`](super::idempotent).
    pub fn classify(
        self,
        classify: impl Fn(&Result<Response>) -> Outcome + Send + Sync + 'static,
    ) -> Self {
        Self { classify: Arc::new(classify), ..self }
    }

    /// Picks the requests that the command's `retry` and `hedge` may repeat. Without this, `retry` repeats
    /// those with an idempotent method or an `Idempotency-Key`, and `hedge` only those with a safe method, such as GET.
    ///
    /// Any other is retried only if it never connected. One whose body is a stream is always sent once.
    pub fn retry_requests(self, test: impl Fn(&Request) -> bool + Send + Sync + 'static) -> Self {
        Self { is_safe_to_repeat: Some(Arc::new(test)), ..self }
    }
}

#[async_trait::async_trait]
impl reqwest_middleware::Middleware for Middleware {
    async fn handle(
        &self,
        request: Request,
        extensions: &mut Extensions,
        next: Next<'_>,
    ) -> Result<Response> {
        let can_be_copied = request.body().is_none_or(|body| body.as_bytes().is_some());
        // reqwest enforces a shorter one itself, and its caller expects reqwest's error.
        let own = self.command.state.config().values.timeouts.longest();
        let longer = request.timeout().copied().map(nanos).filter(|asked| *asked > own);
        let is_picked = self.is_safe_to_repeat.as_ref().map(|test| test(&request));
        let exchange = Exchange {
            command: &self.command,
            key: Some((self.key)(&request)),
            timeout: longer,
            priority: None,
            role: Features::NONE,
            method: request.method().clone(),
            repeat: Repeat::of(request.method(), request.headers(), can_be_copied, is_picked),
            status: Response::status,
            classify: &*self.classify,
            never_connected: |error| classify::never_connected(error),
            has_body: |response| {
                response.content_length() != Some(0)
                    && response.status() != StatusCode::SWITCHING_PROTOCOLS
            },
            visit: |error, each| search::visit_sources(error, each),
        };
        // A hedge runs two attempts at once, so each has a copy. The last to end gives its own back.
        let (mut original, given, latest) = (Some(request), &*extensions, &Mutex::new(None));
        let send = |watcher: &Arc<Upload>| {
            let mut request =
                original.as_ref().and_then(Request::try_clone).or_else(|| original.take());
            if let Some(body) = request.as_mut().and_then(|request| request.body_mut().as_mut()) {
                upload::watch(body, watcher);
            }
            let next = next.clone();
            async move {
                let Some(request) = request else {
                    unreachable!("a body that is a stream is sent once")
                };
                let mut own = given.clone();
                let result = next.run(request, &mut own).await;
                let _earlier = latest.lock().replace(own);
                result
            }
        };
        let result = exchange.run(send).await;
        if let Some(latest) = { latest.lock().take() } {
            *extensions = latest;
        }
        match result {
            Ok((response, Reading::Unlimited)) => Ok(response),
            Ok((response, reading)) => Ok(read_within(reading, response)),
            Err(Failure::Inner(error)) => Err(error),
            Err(Failure::Breaker(error)) => Err(Error::middleware(error)),
        }
    }
}

fn read_within(reading: Reading, response: Response) -> Response {
    // The URL survives the way through `http::Response` only as an extension that a builder sets.
    let with_url =
        http::Response::builder().url(response.url().clone()).body(()).unwrap_or_default();
    let mut response = http::Response::<Body>::from(response);
    response.extensions_mut().extend(with_url.into_parts().0.extensions);
    response.map(|body| Body::wrap(ResponseBody::new(body, reading, None))).into()
}

impl fmt::Debug for Middleware {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Middleware").field(&self.command).finish()
    }
}
