//! The public handles. Each joins a running state with the store of its settings.

mod collapser;
mod command;
mod pool;
#[cfg(feature = "test-util")]
mod shared_by_tests;

pub use collapser::Collapser;
pub use command::Command;
pub use pool::Pool;
