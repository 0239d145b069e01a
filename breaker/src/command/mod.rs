//! Commands, pools and collapsers: their identity, live settings and running state.

mod builder;
mod collapser;
mod edit;
mod handle;
mod health;
mod hub;
mod keys;
mod live;
mod news;
mod pool;

pub use builder::Builder;
pub use collapser::Collapser;
pub(crate) use collapser::{BatchCounter, OpenBatches};
pub(crate) use edit::Edit;
pub use handle::Command;
pub(crate) use handle::Declaration;
pub(crate) use health::CheckFuture;
pub(crate) use hub::{Board, Change, Hub, Member};
pub(crate) use keys::KeyCircuit;
pub(crate) use live::Live;
pub use pool::Pool;
pub(crate) use pool::PoolCounter;
