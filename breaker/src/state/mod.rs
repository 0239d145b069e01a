//! The running state of commands, pools and collapsers. It is given its settings, and knows no registry.

mod by_key;
mod callers;
mod change;
mod collapser;
mod command;
mod declaration;
mod errors;
mod health;
mod history;
mod in_force;
mod keys;
mod limits;
mod pool;
mod report;

pub(crate) use by_key::{AnyValue, Failures, LastAnswer};
pub(crate) use callers::MOST_CALLERS;
pub(crate) use collapser::{BatchCounter, BatchKey, CollapserState, OpenBatches};
pub(crate) use command::CommandState;
pub(crate) use declaration::{CheckFuture, Declaration, HealthCheck};
pub(crate) use errors::{LONGEST_ERROR, MOST_ERRORS};
pub(crate) use in_force::{Given, InForce};
pub(crate) use keys::KeyCircuit;
pub(crate) use pool::{PoolCounter, PoolState};
pub(crate) use report::HiddenError;
