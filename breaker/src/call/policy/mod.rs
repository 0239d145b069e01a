//! The parts of a call. Each owns its fields, is handed what else it needs, and knows nothing of `Call`.

pub(super) mod channel;
#[cfg_attr(not(feature = "chaos"), path = "no_chaos.rs")]
pub(super) mod chaos;
pub(super) mod circuit_permit;
pub(super) mod deadline;
pub(super) mod hedge;
pub(super) mod inner_calls;
pub(super) mod permits;
pub(super) mod recovery;
pub(super) mod redelivery;
pub(super) mod reservation;
pub(super) mod retry;
pub(super) mod span;
pub(super) mod stale;
pub(super) mod upload;
pub(super) mod waiting;
pub(super) mod watch;
