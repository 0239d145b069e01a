//! The running state of commands, pools and collapsers. It is given its settings, and knows no registry.

mod active_config;
mod auto_waiters;
mod by_key;
mod callers;
mod change;
mod collapser;
mod command;
mod declaration;
mod errors;
mod evicted;
mod health;
mod history;
mod incident;
mod key_circuit;
mod key_name;
mod keys;
mod limits;
mod pool;
mod removals;
mod report;
mod shadow;

pub(crate) use active_config::{ActiveConfig, ResolvedSettings};
pub(crate) use auto_waiters::AutoWaiter;
pub(crate) use by_key::{AnyValue, Failures, LastAnswer};
pub(crate) use callers::MOST_CALLERS;
pub(crate) use collapser::{BatchCounter, BatchKey, CollapserState, OpenBatches};
pub(crate) use command::CommandState;
pub(crate) use declaration::{CheckFuture, Declaration, HealthCheck};
pub(crate) use errors::{LONGEST_ERROR, LikeAnswers, MOST_ERRORS};
pub(crate) use key_circuit::KeyCircuit;
pub(crate) use key_name::{key_label, key_name};
pub(crate) use limits::Waiting;
pub(crate) use pool::{PoolCounter, PoolState};
pub(crate) use removals::RemovalNumber;
pub(crate) use report::HiddenError;
pub(crate) use shadow::{Admission, EndedCall, Hang, Shadow, ShadowAttempt};
