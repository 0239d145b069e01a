//! When a circuit trips, and the terms in which calls speak to it.

use std::time::Duration;

use crate::base::time::Nanos;
use crate::settings::Values;

/// The rule by which a circuit opened, with its numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Trip {
    Failures { failures: u64, calls: u64 },
    Slow { slow: u64, calls: u64 },
    InARow(u32),
    Unanswered { failures: u64, limited: u64 },
    NoSuccess { calls: u64 },
    Probes { failures: u32 },
}

pub(super) fn trips_on(values: &Values, calls: u64, failures: u64, slow: u64) -> Option<Trip> {
    let reaches = |count: u64, percent: u32| count * 100 >= calls * u64::from(percent);
    if calls < values.min_calls.into() {
        None
    } else if failures >= values.min_failures.into() && reaches(failures, values.failure_percent) {
        Some(Trip::Failures { failures, calls })
    } else {
        reaches(slow, values.slow_percent).then_some(Trip::Slow { slow, calls })
    }
}

/// When a share of failures opens a circuit. Under `auto` it does not while the backend still answers, since one
/// that sheds load fails most calls, and an open circuit would lose the rest as well.
#[derive(Clone, Copy)]
pub(crate) enum FailureRule {
    Share,
    /// The backend must also have stopped answering.
    ShareAndRow,
    /// It still answers, but too slowly for the window to show that.
    Off,
}

/// A row of failures is no chance if the failures before it would give one so rarely.
const RARE_ROW: f64 = 0.001;

/// Whether the last `row` failures are half of what the rule needs, and more than chance. For a backend that was
/// well and has died, that is so by the time that the rule trips.
pub(super) fn has_stopped_answering(values: &Values, calls: u64, failures: u64, row: u32) -> bool {
    let (row, failures, calls) = (f64::from(row), failures as f64, calls as f64);
    let needed = calls * f64::from(values.failure_percent) / 100.0;
    row >= failures
        || row >= needed / 2.0 && ((failures - row) / (calls - row)).powf(row) < RARE_ROW
}

/// For a command that waits: the fewest failures in a row that open its circuit, and how rare they must be by chance. A
/// job makes thousands of calls, and each opening stops it for `open_ms`.
const OUTAGE_ROW: (u32, f64) = (5, 1e-7);

/// Whether a command whose calls can wait out an open circuit has met an outage. After a busy spell its share of failures
/// takes a whole window to rise, and until then each call would use up its attempts and be lost.
pub(super) fn is_worth_waiting_out(
    values: &Values,
    [calls, failures, _]: [u64; 3],
    row: u32,
) -> bool {
    let can_wait = values.wait.min(values.total_timeout) >= 2 * values.open;
    let share_before = (failures.saturating_sub(row.into()) + 1) as f64
        / (calls.saturating_sub(row.into()) + 2) as f64;
    // One bad item alone makes a row of all its attempts.
    let shortest = OUTAGE_ROW
        .0
        .max(values.min_failures)
        .max(values.max_attempts.saturating_add(1).min(values.min_calls));
    let is_no_chance = match calls >= values.min_calls.into() {
        true => share_before.powf(row.into()) < OUTAGE_ROW.1,
        // The window of a slow job never fills.
        false => row >= values.min_calls,
    };
    can_wait && values.consecutive_failures.is_none() && row >= shortest && is_no_chance
}

impl Trip {
    pub(crate) fn describe(self, values: &Values) -> String {
        let time = |nanos| {
            let text = format!("{:?}", Duration::from_nanos(nanos));
            let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(0));
            format!("{number} {unit}")
        };
        let share = |count, calls, what: &str| match values.window_calls {
            Some(_) => format!("{count} of the last {calls} {what}"),
            None => format!("{count} of {calls} {what} in {}", time(values.window)),
        };
        match self {
            Self::Failures { failures, calls } => share(failures, calls, "failed"),
            Self::Slow { slow, calls } => {
                share(slow, calls, &format!("were slower than {}", time(values.slow)))
            }
            Self::InARow(failures) => format!("{failures} failed in a row"),
            Self::Unanswered { failures, limited } => format!(
                "none was answered in {}: {failures} failed, and limits turned {limited} away",
                time(values.window)
            ),
            Self::NoSuccess { calls } => {
                format!("{calls} failed, and none succeeded in {}", time(values.window))
            }
            Self::Probes { .. } if values.probes == 1 => "the probe failed".to_owned(),
            Self::Probes { failures } => format!("{failures} of {} probes failed", values.probes),
        }
    }
}

/// An admitted attempt's right to report.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ticket {
    Uncounted,
    /// It runs inside a probe or a health check of this circuit, which reports for it.
    Reentrant,
    Closed {
        generation: u64,
    },
    Probe {
        generation: u64,
        id: u32,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Refusal {
    Open { retry_after: Nanos },
    Probing,
    Forced,
}

/// What an attempt says about the backend.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Success,
    Failure,
    /// The caller left: it tells nothing unless it was already slow.
    Dropped,
    /// Its hedge, or the attempt that it hedged, answered first. The circuit takes it as dropped.
    Lost,
    /// One of our limits refused it, or a queue left it too little time.
    Limited,
    /// The backend is alive, and has refused one caller. It counts only while no call succeeds.
    Throttled,
    /// Its caller's deadline came before an answer that is usually there by then. It counts in the same way.
    CutShort,
    Nothing,
}

impl Verdict {
    #[inline]
    pub(crate) fn is_slow(self, took: Nanos, values: &Values) -> bool {
        took >= values.slow && !matches!(self, Self::Nothing | Self::Limited | Self::Throttled)
    }

    pub(crate) fn fails_a_probe(self) -> bool {
        matches!(self, Self::Failure | Self::CutShort)
    }
}
