//! Polling URLs for settings.

mod fetcher;
mod poller;

use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use reqwest::dns::{Name, Resolve, Resolving};
use reqwest::header::{HeaderMap, HeaderName, HeaderValue};
use reqwest::redirect::Policy;
use reqwest::{Client, ClientBuilder, Url};
use tokio::sync::oneshot;

use self::fetcher::Fetcher;
use self::poller::Poller;
use super::outcome::{Error, Problem};
use super::watch::Watch;
use crate::base::text::{panic_message, with_causes};
use crate::base::timer::timeout_at;
use crate::base::{clock, runtime, time};
use crate::registry::registry;
use crate::settings::{SourceId, SourceKind};

const SHORTEST_INTERVAL: Duration = Duration::from_millis(10);
const LONGEST_WAIT: Duration = Duration::from_secs(86_400);

/// Polls HTTP or HTTPS URLs for settings. Needs the feature `remote-config`.
///
/// A response may be in any format that [`load`](super::load) reads, such as Breakerbox's
/// properties. While a server is down or its answer is empty or wrong, its last good settings stay.
///
/// ```no_run
/// # async fn run() -> Result<(), breaker::config::Error> {
/// use std::time::Duration;
///
/// breaker::config::Remote::new("https://breakerbox.example/archaius/shop")
///     .interval(Duration::from_secs(10))
///     .wait_for_first_load(Duration::from_secs(2))
///     .start()
///     .await?;
/// # Ok(()) }
/// ```
#[must_use = "nothing is polled until `start`"]
pub struct Remote {
    urls: Vec<String>,
    /// Hystrix.Dotnet's pattern, below the one URL.
    pattern: Option<String>,
    headers: Vec<(String, String)>,
    interval: Duration,
    timeout: Duration,
    first_load: Duration,
}

impl Remote {
    /// Polls one URL that holds the settings of all commands.
    pub fn new(url: impl Into<String>) -> Self {
        let (interval, timeout) = (Duration::from_secs(60), Duration::from_secs(5));
        Self {
            urls: vec![url.into()],
            pattern: None,
            headers: Vec::new(),
            interval,
            timeout,
            first_load: Duration::ZERO,
        }
    }

    /// Polls one JSON file for each command, and `Default.json`, as Hystrix.Dotnet does.
    ///
    /// In `pattern`, `{0}` stands for the group and `{1}` for the command, as in `{0}-{1}.json`.
    /// A file that is not found (404) holds no settings.
    pub fn per_command(base_url: impl Into<String>, pattern: impl Into<String>) -> Self {
        Self { pattern: Some(pattern.into()), ..Self::new(base_url) }
    }

    /// Polls another URL as well. Where two give a value at one level, the later wins.
    pub fn also(mut self, url: impl Into<String>) -> Self {
        self.urls.push(url.into());
        self
    }

    /// Sends a header with each request, such as `Authorization`. A redirect to another origin does not get it.
    pub fn header(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.headers.push((name.into(), value.into()));
        self
    }

    /// The pause between polls: 60 s unless set, and from 10 ms to a day.
    pub fn interval(self, interval: Duration) -> Self {
        Self { interval: interval.clamp(SHORTEST_INTERVAL, LONGEST_WAIT), ..self }
    }

    /// The time for one request and its response: 5 s unless set.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Makes [`start`](Self::start) wait up to this long for a poll with no error, trying each second.
    pub fn wait_for_first_load(self, limit: Duration) -> Self {
        Self { first_load: limit, ..self }
    }

    /// Starts polling in a task.
    ///
    /// A server that is down is no error here, so that it cannot stop a service from starting:
    /// [`Watch::error`] tells.
    ///
    /// # Errors
    /// If a URL or a header is not valid.
    pub async fn start(self) -> Result<Watch, Error> {
        let registry = registry();
        let urls = self.urls.iter().map(|url| parse_url(url)).collect::<Result<Vec<_>, _>>()?;
        let refuse = |message: String| Problem::new(message).in_source(&source_id(&urls[0]).name);
        let fetcher = Fetcher {
            headers: self.header_map().map_err(refuse)?,
            client: self.client(&urls).map_err(refuse)?,
        };
        let runtime = runtime::current_or_helper()
            .ok_or_else(|| refuse("there is no thread to poll on".to_owned()))?;
        // Sources rank in the order of first use, which must not depend on who answers first.
        for url in &urls {
            registry.store().lock().layers.reserve_source(source_id(url));
        }

        let ((watch, watcher), (loaded, first_load)) =
            (Watch::new(&registry, source_id(&urls[0])), oneshot::channel());
        let poller = Poller::new(fetcher, watcher, urls, self.pattern);
        runtime.spawn(poller.run(self.interval, loaded));
        if !self.first_load.is_zero() {
            timeout_at(clock::now() + time::nanos(self.first_load.min(LONGEST_WAIT)), first_load)
                .await;
        }
        Ok(watch)
    }

    fn client(&self, urls: &[Url]) -> Result<Client, String> {
        let build = |finish: fn(ClientBuilder) -> ClientBuilder| {
            let builder = Client::builder()
                .timeout(self.timeout)
                .dns_resolver(OwnThreads)
                .redirect(Policy::none());
            // reqwest panics if the program has turned on its rustls, and installed no provider.
            let built = catch_unwind(AssertUnwindSafe(|| finish(builder).build()));
            built
                .map_err(|panic| panic_message(&*panic))?
                .map_err(|error| with_causes(&error.without_url()))
        };
        let client = build(|builder| builder);
        // A system with no CA certificates can still speak plain HTTP.
        if client.is_err() && urls.iter().all(|url| url.scheme() == "http") {
            #[cfg(feature = "remote-config")]
            return build(|builder| builder.tls_certs_only([]));
        }
        client
    }

    fn header_map(&self) -> Result<HeaderMap, String> {
        let parse = |(name, value): &(String, String)| {
            let parsed = HeaderName::try_from(name).ok().zip(HeaderValue::try_from(value).ok());
            let (name, mut value) =
                parsed.ok_or_else(|| format!("the header `{name}` is not valid"))?;
            value.set_sensitive(true);
            Ok((name, value))
        };
        self.headers.iter().map(parse).collect()
    }
}

impl fmt::Debug for Remote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Remote")
            .field("interval", &self.interval)
            .field("timeout", &self.timeout)
            .finish_non_exhaustive()
    }
}

struct OwnThreads;

impl Resolve for OwnThreads {
    fn resolve(&self, name: Name) -> Resolving {
        Box::pin(async move { Ok(Box::new(runtime::lookup(name.as_str().into(), 0).await?) as _) })
    }
}

fn parse_url(text: &str) -> Result<Url, Error> {
    // The text is not repeated, as it may hold a password.
    let refuse = |why: &dyn fmt::Display| {
        Problem::new(format!("the URL is not valid: {why}")).in_source("remote source")
    };
    let url = Url::parse(text).map_err(|error| refuse(&error))?;
    if matches!(url.scheme(), "http" | "https") {
        Ok(url)
    } else {
        Err(refuse(&"it must start with http:// or https://"))
    }
}

/// Shown without the user, password and query, which may all be secret.
fn source_id(url: &Url) -> SourceId {
    let name = format!("{}{}", url.origin().ascii_serialization(), url.path());
    SourceId { kind: SourceKind::Remote, name, identity: url.to_string() }
}
