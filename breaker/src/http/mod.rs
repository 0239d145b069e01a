//! Ready rules for HTTP and gRPC.
//!
//! | For | Use | Feature |
//! |---|---|---|
//! | a function that calls reqwest | `classify = idempotent` or `classify = write` | `reqwest` |
//! | a whole reqwest client | `Middleware` | `reqwest` |
//! | any tower client of `http` | `ClientLayer` | `tower` |
//! | an axum or hyper server | `ServerLayer` | `tower` |
//! | a gRPC channel or server | `GrpcLayer` | `tower` |
//! | a function that calls tonic | `classify = grpc_idempotent` or `classify = grpc_write` | `tonic` |
//!
//! A 5xx status other than 501, a 408, a 429, a timeout and a broken connection are failures. Any other
//! status is a healthy answer, so a run of 404s opens no circuit. Nor does a failure that is one caller's own, while
//! the backend serves others.

mod blame;
mod body;
#[cfg(feature = "reqwest")]
mod classify;
#[cfg(feature = "tower")]
mod client;
mod exchange;
#[cfg(feature = "tower")]
mod grpc;
#[cfg(feature = "reqwest")]
mod middleware;
mod reading;
mod repeat;
mod rules;
#[cfg(feature = "tower")]
mod server;
#[cfg(feature = "tower")]
mod serving;
mod upload;

pub use self::blame::status;
#[cfg(feature = "tower")]
pub use self::body::ResponseBody;
#[cfg(feature = "reqwest")]
pub use self::classify::{idempotent, write};
#[cfg(feature = "tower")]
pub use self::client::{ClientLayer, HttpLayer, HttpService};
#[cfg(feature = "tower")]
pub use self::grpc::{GrpcLayer, GrpcService, grpc_status};
#[cfg(feature = "tonic")]
pub use self::grpc::{grpc_idempotent, grpc_write};
#[cfg(feature = "reqwest")]
pub use self::middleware::Middleware;
#[cfg(feature = "tower")]
pub use self::server::{ServerLayer, ServerService};

type BoxError = Box<dyn std::error::Error + Send + Sync>;
