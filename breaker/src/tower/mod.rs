//! Commands as tower middleware, and refusals as HTTP responses. Needs the feature `tower`.
//!
//! ```
//! use axum::response::{IntoResponse, Response};
//! use axum::{Router, routing::get};
//! use breaker::Command;
//! use breaker::tower::{CommandLayer, RequestScopeLayer};
//!
//! let search = Command::builder("web", "search").timeout_ms(500).max_concurrent(100).build()?;
//! let protection = CommandLayer::new(search)
//!     .fail_on(|response: &Response| response.status().is_server_error())
//!     .on_refusal(IntoResponse::into_response);
//!
//! let app: Router = Router::new()
//!     .route("/search", get(async || "results").layer(protection))
//!     .layer(RequestScopeLayer::new());
//! # Ok::<(), breaker::SettingsError>(())
//! ```

mod command;
mod ready;
mod response;
mod scope;

pub use self::command::{BoxErrors, CommandLayer, CommandService, Propagate, Respond};
pub(crate) use self::ready::call_when_ready;
pub use self::response::Statuses;
pub(crate) use self::response::{note_in_response, retry_after_header, usual_status};
pub use self::scope::{RequestScope, RequestScopeFuture, RequestScopeLayer};
