//! breaker

// Parts of the core serve only the optional edges. The build with all features finds dead code.
#![cfg_attr(
    not(all(feature = "admin", feature = "redis", feature = "remote-config", feature = "tower")),
    allow(dead_code, unused_imports)
)]

#[cfg(feature = "admin")]
pub mod admin;
mod base;
mod call;
mod circuit;
mod closure;
mod command;
#[cfg(feature = "config")]
pub mod config;
mod error;
pub mod events;
#[cfg(feature = "redis")]
pub mod fleet;
mod limit;
pub mod metrics;
mod registry;
pub mod request;
mod retry;
pub mod settings;
#[cfg(any(feature = "admin", feature = "redis"))]
mod snapshot;
#[cfg(feature = "test-util")]
pub mod testing;
#[cfg(feature = "tower")]
pub mod tower;

#[doc(hidden)]
#[path = "private/mod.rs"]
pub mod __private;

pub use breaker_macros::{cache_remove, circuit_breaker, collapse, defaults, retry};

pub use crate::call::ambient::{Attempt, attempt};
pub use crate::circuit::State;
pub use crate::closure::Invocation;
pub use crate::command::{Builder, Collapser, Command, Pool};
pub use crate::error::{Error, ErrorKind, Failure};
pub use crate::registry::{Registry, registry};
pub use crate::request::export::request_scope;
pub use crate::settings::export::{Retry, Settings, SettingsError};
