//! The record of one request's calls.

use std::fmt;
use std::time::Duration;

use hashlink::LinkedHashMap;

use crate::base::name::Name;
use crate::context::LogEvent;

const MOST_ENTRIES: usize = 1000;

/// The first 1000 calls that ended in a request scope.
///
/// It prints as one line, such as `price[FAILURE, FALLBACK_SUCCESS][12ms], stock[SUCCESS][8ms]x3`,
/// in which calls with the same command and events are merged and their times added.
#[derive(Clone, Debug, Default)]
pub struct Log {
    entries: Vec<LogEntry>,
    omitted: u64,
}

/// One call in a [`Log`].
#[derive(Clone, Debug)]
pub struct LogEntry {
    pub(super) name: Name,
    pub(super) events: Vec<LogEvent>,
    pub(super) took: Duration,
}

impl Log {
    /// The calls, in the order in which they ended.
    pub fn entries(&self) -> &[LogEntry] {
        &self.entries
    }

    /// How many later calls found no room.
    pub fn omitted(&self) -> u64 {
        self.omitted
    }

    pub(super) fn push(&mut self, entry: LogEntry) {
        if self.entries.len() < MOST_ENTRIES {
            self.entries.push(entry);
        } else {
            self.omitted += 1;
        }
    }
}

impl LogEntry {
    /// The command's group.
    pub fn group(&self) -> &str {
        &self.name.group
    }

    /// The command's name.
    pub fn command(&self) -> &str {
        &self.name.name
    }

    /// What happened, in order: at most 32 events, of which the last is always kept.
    pub fn events(&self) -> &[LogEvent] {
        &self.events
    }

    /// How long the whole call took, waits and fallback included.
    pub fn duration(&self) -> Duration {
        self.took
    }
}

impl fmt::Display for Log {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut merged = LinkedHashMap::<_, (Duration, u32)>::new();
        for entry in &self.entries {
            let kind = (&entry.name, &entry.events);
            let (took, count) = merged.get(&kind).copied().unwrap_or_default();
            merged.replace(kind, (took + entry.took, count + 1));
        }
        let mut separator = "";
        for ((name, events), (took, count)) in merged {
            let events: Vec<_> = events.iter().map(LogEvent::to_string).collect();
            let command = name.name.replace(char::is_control, " ");
            write!(f, "{separator}{command}[{}][{}ms]", events.join(", "), took.as_millis())?;
            if count > 1 {
                write!(f, "x{count}")?;
            }
            separator = ", ";
        }
        match self.omitted {
            0 => Ok(()),
            omitted => write!(f, ", and {omitted} more"),
        }
    }
}
