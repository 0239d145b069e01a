//! One attribute protects a call to something that can fail, with a circuit breaker, a timeout,
//! retries, limits and a fallback that the compiler checks.
//!
//! ```
//! #[breaker::circuit_breaker(fallback = "guest", timeout_ms = 250, retry(delay_ms = 50))]
//! async fn user_name(id: u64) -> std::io::Result<String> {
//!     Err(std::io::ErrorKind::ConnectionRefused.into())
//! }
//!
//! fn guest(id: u64) -> String {
//!     format!("guest {id}")
//! }
//!
//! # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
//! assert_eq!(user_name(7).await.unwrap(), "guest 7");
//! # }
//! ```
//!
//! [`circuit_breaker`] is the reference for all attributes. [`registry`](registry()) finds their
//! commands at run time, and [`Command::builder`] makes one for closures.
//!
//! No feature is on by default:
//!
//! | Feature | Module | What it adds |
//! |---|---|---|
//! | `config` | `config` | settings from files and the environment |
//! | `remote-config` | `config` | settings from polled URLs |
//! | `admin` | `admin` | the dashboard, Prometheus metrics, the Hystrix stream and a JSON API |
//! | `reqwest` | `http` | rules for the results of reqwest 0.13, and a middleware for reqwest-middleware 0.5 |
//! | `tower` | `tower`, `http` | layers for any service, HTTP and gRPC, and errors as HTTP responses |
//! | `tonic` | `http` | rules for the statuses of tonic 0.14, and errors as statuses |
//! | `sqlx` | `db` | rules for the errors of sqlx 0.9 |
//! | `redis` | `fleet` | one view and one set of overrides for all replicas |
//! | `stream` | | the argument `stream`, for functions that return one |
//! | `metrics` | | all metrics for the facade `metrics` 0.24 |
//! | `chaos` | | faults that are injected on purpose, to rehearse an outage |
//! | `redis-no-provider`, `remote-config-no-provider` | | the same, with the program's own cryptography for TLS |
//! | `test-util` | `testing` | a registry for each test |

// Parts of the core serve only the optional edges. The build with all features finds dead code.
#![cfg_attr(
    not(all(
        feature = "admin",
        feature = "chaos",
        feature = "metrics",
        feature = "redis-no-provider",
        feature = "remote-config-no-provider",
        feature = "reqwest",
        feature = "sqlx",
        feature = "stream",
        feature = "tower"
    )),
    allow(dead_code, unused_imports)
)]

#[cfg(feature = "admin")]
pub mod admin;
mod base;
mod call;
mod circuit;
mod closure;
#[cfg(feature = "config")]
pub mod config;
mod context;
mod control;
pub mod db;
mod error;
pub mod events;
mod export;
#[cfg(feature = "redis-no-provider")]
pub mod fleet;
mod handle;
#[cfg(any(feature = "reqwest", feature = "tower"))]
pub mod http;
mod limit;
pub mod metrics;
mod registry;
pub mod request;
#[doc(hidden)]
pub mod requires;
mod retry;
pub mod settings;
#[cfg(any(feature = "admin", feature = "redis-no-provider"))]
mod snapshot;
mod state;
mod suggest;
#[cfg(feature = "test-util")]
pub mod testing;
#[cfg(feature = "tower")]
pub mod tower;

#[doc(hidden)]
#[path = "private/mod.rs"]
pub mod __private;

/// Drops a request-cache entry and a stale value once the function has succeeded.
///
/// See [its section of the reference](circuit_breaker#cache_remove).
pub use breaker_macros::cache_remove;
/// Runs each call of a function as a command.
///
#[doc = include_str!("../attributes.md")]
pub use breaker_macros::circuit_breaker;
/// Gathers calls of one key each into one call of a batch function.
///
/// See [its section of the reference](circuit_breaker#collapse).
pub use breaker_macros::collapse;
/// Gives default arguments to the annotated methods of an `impl` block.
///
/// See [its section of the reference](circuit_breaker#defaults).
pub use breaker_macros::defaults;
/// Repeats a function that fails. Alone, it is a command with no circuit.
///
/// See [its section of the reference](circuit_breaker#retry).
pub use breaker_macros::retry;

pub use crate::base::priority::Priority;
pub use crate::call::{Classification, Outcome, WriteOutcome};
pub use crate::circuit::State;
pub use crate::closure::{Builder, Invocation};
pub use crate::context::{Attempt, CallReport, attempt, report, report_blocking, with_priority};
pub use crate::error::{Error, ErrorChain, ErrorKind, Failure};
pub use crate::handle::{Collapser, Command, Pool};
pub use crate::registry::{Registry, registry};
pub use crate::request::export::request_scope;
pub use crate::settings::export::{Chaos, Hedge, Retry, Settings, SettingsError, Stale};
