//! The public handles. Each joins a running state with the store of its settings.

mod collapser;
mod command;
mod pool;

pub use collapser::Collapser;
pub use command::Command;
pub use pool::Pool;
