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
//! Reading needs no token, so keep the routes off the public internet.

mod api;
mod auth;
mod context;
mod dashboard;
mod hystrix;
mod json;
mod names;
mod problem;
mod prometheus;
mod stream;
mod tenacity;

use std::net::SocketAddr;
use std::sync::Arc;
use std::{fmt, io};

use axum::extract::DefaultBodyLimit;
use axum::routing::get;
use axum::{Router, middleware};
use tokio::net::{TcpListener, ToSocketAddrs};
use tokio::sync::Semaphore;

use self::context::Context;
use crate::registry::{Registry, registry};

const LARGEST_BODY: usize = 16 << 10;

/// Sets up the admin routes for the current [`registry`](crate::registry()).
#[derive(Clone)]
#[must_use]
pub struct Admin {
    registry: Registry,
    token: Option<String>,
    max_streams: usize,
    #[cfg(feature = "redis")]
    fleet: Option<crate::fleet::Fleet>,
}

impl Admin {
    /// Read-only routes, until a [`token`](Self::token) is set.
    pub fn new() -> Self {
        Self {
            registry: registry(),
            token: None,
            max_streams: 16,
            #[cfg(feature = "redis")]
            fleet: None,
        }
    }

    /// Allows changes to whoever sends `Authorization: Bearer <token>`.
    ///
    /// White space around it is dropped. An empty token, as from an unset variable, allows nothing.
    pub fn token(mut self, token: impl AsRef<str>) -> Self {
        self.token = Some(token.as_ref().trim().to_owned()).filter(|token| !token.is_empty());
        self
    }

    /// The most clients of the stream at once: 16 unless set. Further ones get a 503.
    pub fn max_streams(mut self, clients: usize) -> Self {
        self.max_streams = clients.min(Semaphore::MAX_PERMITS);
        self
    }

    /// Shows the whole fleet, and sends changes to all of it. `/metrics` and `/health` stay local.
    #[cfg(feature = "redis")]
    pub fn fleet(mut self, fleet: crate::fleet::Fleet) -> Self {
        self.fleet = Some(fleet);
        self
    }

    /// The routes, to nest under any prefix of a router whose state is `S`.
    pub fn router_with_state<S: Clone + Send + Sync + 'static>(self) -> Router<S> {
        let context =
            Arc::new(Context { streams: Arc::new(Semaphore::new(self.max_streams)), admin: self });
        Router::new()
            .route("/", get(dashboard::page))
            .route("/metrics", get(prometheus::metrics))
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
    /// # Errors
    /// If the address cannot be bound.
    pub async fn serve(self, address: impl ToSocketAddrs) -> io::Result<SocketAddr> {
        let listener = TcpListener::bind(address).await?;
        let address = listener.local_addr()?;
        tokio::spawn(axum::serve(listener, self.router()).into_future());
        Ok(address)
    }
}

impl Default for Admin {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Admin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Admin").field("writable", &self.token.is_some()).finish_non_exhaustive()
    }
}
