//! The scope of one request: its cache, its log and its batches.
//!
//! ```
//! use breaker::request::Scope;
//!
//! #[breaker::circuit_breaker(cache)]
//! async fn user_name(id: u64) -> Result<String, String> {
//!     Ok(format!("user {id}"))
//! }
//!
//! # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
//! breaker::request_scope(async {
//!     for _ in 0..3 {
//!         user_name(7).await.unwrap();
//!     }
//!     assert_eq!(
//!         Scope::current().unwrap().log().to_string(),
//!         "user_name[SUCCESS][0ms], user_name[SUCCESS, RESPONSE_FROM_CACHE][0ms]x2",
//!     );
//! })
//! .await;
//! # }
//! ```

pub(crate) mod batch;
pub(crate) mod cache;
pub(crate) mod cached;
pub(crate) mod collapse;
mod log;
pub(crate) mod removal;
mod scope;

pub use self::log::{Log, LogEntry};
pub use self::scope::Scope;
pub(crate) use self::scope::ScopeCore;
pub use crate::context::LogEvent;

pub(crate) mod export {
    pub use super::scope::request_scope;
}
