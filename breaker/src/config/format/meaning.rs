//! What the keys of the Hystrix family mean.

use std::collections::HashMap;

use crate::config::syntax::Entry;
use crate::settings::{Setting, Value};

/// What an imported key means.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Meaning {
    Same(Setting),
    NotApplied(&'static str),
    TimeoutEnabled,
    BreakerEnabled,
    ForceOpen,
    ForceClosed,
    Strategy,
    SemaphoreLimit,
    CoreSize,
    MaximumSize,
    MayDiverge,
    QueueSize,
    QueueThreshold,
    KeepAliveMinutes,
}

pub(super) type Values<'e> = HashMap<Meaning, (Value, &'e Entry)>;
