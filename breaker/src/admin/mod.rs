//! The dashboard, Prometheus metrics, the Hystrix stream and a JSON API. Needs the feature `admin`.
//!
//! ```no_run
//! use breaker::admin::Admin;
//!
//! # async fn run(app: axum::Router, token: String) -> std::io::Result<()> {
//! // Inside the service's own router:
//! let app = app.nest_service("/breaker", Admin::new().token(&token).router());
//! // Or on a port of its own:
//! let address = Admin::new().token(&token).serve("127.0.0.1:9090").await?;
//! # Ok(()) }
//! ```
//!
//! | Route | What it serves |
//! |---|---|
//! | `/` | the dashboard |
//! | `/metrics` | Prometheus text |
//! | `/health` | the names of the open circuits |
//! | `/hystrix.stream` | the stream for the Hystrix dashboard and Turbine |
//! | `/tenacity/...` | Tenacity's routes |
//! | `/api/...` | commands, pools and collapsers as JSON, and changes to them |
//!
//! Reading needs no token, but for the texts of errors, so keep the routes off the public internet.

mod api;
mod auth;
mod causes;
mod context;
mod dashboard;
mod detail;
#[cfg(feature = "redis-no-provider")]
mod fleet;
mod hystrix;
mod json;
mod keys;
mod names;
mod overrides;
mod problem;
mod reader;
mod server;
mod stream;
mod stream_end;
mod tenacity;

use std::net::SocketAddr;
use std::sync::Arc;
use std::{fmt, io};

use axum::extract::{DefaultBodyLimit, State};
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use axum::routing::get;
use axum::{Router, middleware};
use tokio::net::ToSocketAddrs;
use tokio::sync::Semaphore;

use self::context::{Context, Options, Shared};
use self::stream_end::StreamEnd;
use crate::export;
use crate::registry::registry;

const LARGEST_BODY: usize = 16 << 10;

/// Sets up the admin routes for the current [`registry`](crate::registry()).
#[derive(Clone)]
#[must_use]
pub struct Admin {
    options: Options,
}

impl Admin {
    /// Read-only routes, until a [`token`](Self::token) is set.
    pub fn new() -> Self {
        let options = Options {
            registry: registry(),
            token: None,
            shows_errors: false,
            max_streams: 16,
            stream_end: StreamEnd::Soon,
            #[cfg(feature = "redis-no-provider")]
            fleet: None,
        };
        Self { options }
    }

    /// Allows changes, and shows the texts of errors, to whoever sends `Authorization: Bearer <token>`.
    ///
    /// White space around it is dropped. An empty token, as from an unset variable, allows nothing.
    pub fn token(mut self, token: impl AsRef<str>) -> Self {
        self.options.token =
            Some(token.as_ref().trim().to_owned()).filter(|token| !token.is_empty());
        self
    }

    /// Shows the texts of errors to readers without the token too. They can hold secrets, such as a URL's query.
    pub fn show_errors(mut self) -> Self {
        self.options.shows_errors = true;
        self
    }

    /// Keeps streams open until `shutdown` is ready, which is the signal of the app's graceful shutdown.
    ///
    /// Such a shutdown waits for each response to end. So without this, a [`router`](Self::router) ends
    /// each stream after five seconds, and its client reconnects.
    pub fn end_streams_on(mut self, shutdown: impl Future<Output = ()> + Send + 'static) -> Self {
        self.options.stream_end = StreamEnd::on(shutdown);
        self
    }

    /// The most clients of the stream at once: 16 unless set. Further ones get a 503.
    pub fn max_streams(mut self, clients: usize) -> Self {
        self.options.max_streams = clients.min(Semaphore::MAX_PERMITS);
        self
    }

    /// Shows the whole fleet, and sends changes to all of it. `/metrics` and `/health` stay local.
    #[cfg(feature = "redis-no-provider")]
    pub fn fleet(mut self, fleet: crate::fleet::Fleet) -> Self {
        self.options.fleet = Some(fleet);
        self
    }

    /// The routes, to nest under any prefix of a router whose state is `S`.
    pub fn router_with_state<S: Clone + Send + Sync + 'static>(self) -> Router<S> {
        let context = Arc::new(Context::new(self.options));
        Router::new()
            .route("/", get(dashboard::page))
            .route("/metrics", get(metrics))
            .route("/hystrix.stream", get(stream::stream))
            .route("/turbine.stream", get(stream::stream))
            .nest("/tenacity", tenacity::routes())
            .merge(api::routes())
            .route_layer(middleware::from_fn_with_state(Arc::clone(&context), auth::guard_writes))
            .route_layer(DefaultBodyLimit::max(LARGEST_BODY))
            .with_state(context)
    }

    /// The routes, to serve or to nest under any prefix.
    pub fn router(self) -> Router {
        self.router_with_state()
    }

    /// Serves the routes in a task of their own, and returns the address that it listens on.
    ///
    /// A request's head must arrive within 10 s, and its body within 30. Beyond 256 connections, the
    /// oldest is closed.
    ///
    /// # Errors
    /// If the address cannot be bound. The message names it.
    pub async fn serve(mut self, address: impl ToSocketAddrs) -> io::Result<SocketAddr> {
        let listener = server::bind(address).await?;
        let address = listener.local_addr()?;
        let changes = if self.options.token.is_some() {
            "need the token"
        } else {
            "are off, as no token is set"
        };
        tracing::info!(target: "breaker", %address, "serving the dashboard; changes {changes}");
        if let StreamEnd::Soon = self.options.stream_end {
            // Nothing waits for this server to end.
            self.options.stream_end = StreamEnd::Never;
        }
        tokio::spawn(server::serve(listener, self.router()));
        Ok(address)
    }
}

async fn metrics(State(context): Shared) -> impl IntoResponse {
    let text = export::prometheus_text_in_slices(context.registry()).await;
    ([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text)
}

impl Default for Admin {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Admin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Admin")
            .field("writable", &self.options.token.is_some())
            .finish_non_exhaustive()
    }
}
