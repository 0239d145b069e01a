//! Tells the log when `auto` sets a limit, and when that ends.

use super::report::STATE_LINES;
use super::{ActiveConfig, PoolState};
use crate::base::name::Name;
use crate::base::time::Time;
use crate::limit::auto::Change;

pub(crate) enum LimitOf {
    Command,
    /// With its label, which a call lacks while its command is forced.
    Key(Option<String>),
}

impl ActiveConfig {
    pub(crate) fn log_limit(&self, command: &Name, limit: LimitOf, change: Change, now: Time) {
        self.note_protection(now);
        let lines = &self.reports.limit_logs[usize::from(matches!(change, Change::Began(..)))];
        match limit {
            LimitOf::Command => log(Some(command), None, None, change),
            // A thousand keys may be overloaded at once.
            LimitOf::Key(_) if lines.take(now, STATE_LINES).is_err() => {}
            LimitOf::Key(key) => log(Some(command), key.as_deref(), None, change),
        }
    }
}

impl PoolState {
    /// With the `command` whose call has brought the change, if one has.
    pub(crate) fn log_limit(&self, command: Option<&Name>, change: Change) {
        log(command, None, Some(&self.name.name), change);
    }
}

fn log(command: Option<&Name>, key: Option<&str>, pool: Option<&str>, change: Change) {
    let (group, command) = command.map(|name| (&*name.group, &*name.name)).unzip();
    match change {
        Change::Began(cause, max_concurrent) => tracing::warn!(
            target: "breaker", group, command, key, pool, max_concurrent, cause,
            "the backend seems overloaded; limiting calls",
        ),
        Change::Ended => {
            tracing::info!(target: "breaker", group, command, key, pool, "no longer limiting calls")
        }
    }
}
