//! Since when a command has been in trouble.
//!
//! Failures raise a score and successes lower it. An incident is declared once the score is high, or once a circuit
//! opens, and is dated back to the failure that began the rise.

use std::sync::MutexGuard;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, SystemTime};

use once_cell::sync::OnceCell;

use super::active_config::ActiveConfig;
use crate::base::sync::Mutex;
use crate::base::time::{MILLISECOND, Nanos, SECOND, Time};
use crate::metrics::Counts;
use crate::settings::MaxConcurrent;

/// Only one failure in this time takes the lock. The others are read from the totals.
const NOTE_GAP: Nanos = 100 * MILLISECOND;
/// In successes. The score rises from a little under the tenth of failures that counts as trouble.
const WEIGHT_OF_FAILURE: u64 = 12;
/// A backend that fails 3% of its calls reaches this about once in 15,000 failures.
const DECLARED_AT: u64 = 6 * WEIGHT_OF_FAILURE;
/// It is low, so that a stray failure after a recovery does not prolong the incident.
const HIGHEST_SCORE: u64 = DECLARED_AT + WEIGHT_OF_FAILURE;
/// An incident survives a recovery of this length, or of a window if that is longer.
const SHORTEST_RECOVERY: Nanos = 10 * SECOND;

/// So many end no incident, since a circuit further out may let only a few calls through.
const LUCKY_SUCCESSES: u64 = 2;

#[derive(Clone, Copy)]
pub(crate) struct Incident {
    pub(crate) since: SystemTime,
    pub(crate) began: Time,
    pub(crate) last_failure: Time,
    /// The last failure, or the last time at which a circuit or `auto` kept calls back.
    pub(crate) last_sign: Time,
    /// Too few calls have succeeded since, or too little time has passed to tell.
    pub(crate) is_live: bool,
}

#[derive(Default)]
pub(crate) struct IncidentLog {
    next_note: AtomicU64,
    /// Most commands never need one.
    record: OnceCell<Box<Mutex<Record>>>,
}

impl IncidentLog {
    fn lock(&self) -> MutexGuard<'_, Record> {
        self.record.get_or_init(Box::default).lock()
    }
}

#[derive(Default)]
struct Record {
    failed: u64,
    succeeded: u64,
    score: u64,
    /// The failure that began the rise, and the last one that was noted.
    rise: Option<(SystemTime, Time)>,
    noted: Option<(Time, u64)>,
    succeeded_before_rise: u64,
    /// With the successes that there had been by its last sign.
    incident: Option<(Incident, u64)>,
    keeps_calls_back: bool,
}

impl Record {
    /// Takes in the attempts since the last note. `failed_now` is one more, which is among the `totals`, as `note_failure` got it.
    fn catch_up(&mut self, totals: Counts, failed_now: Option<(Time, Time)>, recovery: Nanos) {
        let failed = totals.failures + totals.timeouts + totals.inner_refusals + totals.rejected;
        let unnoted = failed.saturating_sub(self.failed + u64::from(failed_now.is_some()));
        let succeeded = totals.successes.saturating_sub(self.succeeded);
        (self.failed, self.succeeded) = (failed, totals.successes);
        self.score =
            (self.score + unnoted * WEIGHT_OF_FAILURE).saturating_sub(succeeded).min(HIGHEST_SCORE);
        if let Some((noted, _)) = self.noted.filter(|_| unnoted > 0 && self.score >= DECLARED_AT) {
            self.declare(noted, true, recovery);
        }
        if let Some((since, now)) = failed_now {
            self.begin_rise_if_none(since, now, recovery);
            self.score = (self.score + WEIGHT_OF_FAILURE).min(HIGHEST_SCORE);
            self.noted = Some((now, self.succeeded));
            if self.score >= DECLARED_AT {
                self.declare(now, true, recovery);
            }
        }
    }

    fn has_recovered(&self, (then, succeeded): (Time, u64), now: Time, recovery: Nanos) -> bool {
        self.succeeded > succeeded + LUCKY_SUCCESSES && now.since(then) > recovery
    }

    fn begin_rise_if_none(&mut self, since: Time, now: Time, recovery: Nanos) {
        if self.score == 0
            || self.noted.is_none_or(|noted| self.has_recovered(noted, now, recovery))
        {
            (self.score, self.rise, self.succeeded_before_rise) = (0, None, self.succeeded);
        }
        // A hang is found late, and may have begun before the failures that were found first.
        if self.rise.is_none_or(|(_, began)| since < began) {
            self.rise = Some((SystemTime::now() - Duration::from_nanos(now.since(since)), since));
        }
    }

    fn declare(&mut self, now: Time, by_failure: bool, recovery: Nanos) {
        let Some((since, began)) = self.rise else { return };
        let goes_on = |(it, succeeded): &(Incident, u64)| {
            self.keeps_calls_back
                || self.succeeded_before_rise <= succeeded + LUCKY_SUCCESSES
                || began.since(it.last_sign) <= recovery
        };
        let new = Incident { since, began, last_failure: now, last_sign: now, is_live: true };
        let mut incident = self.incident.filter(goes_on).map_or(new, |(it, _)| it);
        incident.last_sign = incident.last_sign.max(now);
        if by_failure {
            incident.last_failure = now;
        }
        self.incident = Some((incident, self.succeeded));
    }
}

impl ActiveConfig {
    /// For an attempt that has been counted as failed, timed out or rejected. A hang has been wrong `since` it began.
    #[inline(never)]
    pub(crate) fn note_failure(&self, since: Time, now: Time) {
        let next_note = &self.reports.incidents.next_note;
        if now.0 >= next_note.load(Relaxed) {
            next_note.store((now + NOTE_GAP).0, Relaxed);
            let keeps_calls_back = self.keeps_calls_back(now);
            let mut record = self.reports.incidents.lock();
            // An open key may have left the table, with no change of state.
            record.keeps_calls_back &= keeps_calls_back;
            record.catch_up(
                Counts::from_array(self.meter.totals()),
                Some((since.min(now), now)),
                self.recovery(),
            );
        }
    }

    /// For a circuit, or `auto`, that has begun or ceased to keep calls back.
    pub(crate) fn note_protection(&self, now: Time) {
        let keeps_calls_back = self.keeps_calls_back(now);
        let mut record = self.reports.incidents.lock();
        record.catch_up(Counts::from_array(self.meter.totals()), None, self.recovery());
        record.begin_rise_if_none(now, now, self.recovery());
        record.declare(now, false, self.recovery());
        record.keeps_calls_back = keeps_calls_back;
    }

    /// The latest. For a command that `is_troubled` by too few failures for one, it is those.
    pub(crate) fn incident(&self, is_troubled: bool, now: Time) -> Option<Incident> {
        self.reports.incidents.record.get()?;
        let (keeps_calls_back, recovery) = (self.keeps_calls_back(now), self.recovery());
        let mut record = self.reports.incidents.lock();
        record.catch_up(Counts::from_array(self.meter.totals()), None, recovery);
        let declared = record.incident.map(|(it, succeeded)| {
            let last_sign = if keeps_calls_back { now } else { it.last_sign };
            Incident {
                last_sign,
                is_live: !record.has_recovered((last_sign, succeeded), now, recovery),
                ..it
            }
        });
        let rise = record.rise.zip(record.noted).filter(|_| is_troubled).map(
            |((since, began), (noted, _))| Incident {
                since,
                began,
                last_failure: noted,
                last_sign: noted,
                is_live: false,
            },
        );
        match (declared, rise) {
            (Some(old), Some(rise)) if !old.is_live && rise.began > old.last_sign => Some(rise),
            _ => declared.or(rise),
        }
    }

    fn recovery(&self) -> Nanos {
        self.values.window.max(SHORTEST_RECOVERY)
    }

    fn keeps_calls_back(&self, now: Time) -> bool {
        if !self.values.enabled {
            return false;
        }
        self.circuit.state().refuses()
            || self.keys.keeps_calls_back(&self.values, now)
            || self.values.max_concurrent == MaxConcurrent::Auto
                && self.max_concurrent(now).is_some()
    }
}
