//! The states of a circuit and the moves between them. It runs under the circuit's lock.

use std::collections::VecDeque;
use std::fmt;

use super::open_wait::OpenWait;
use super::{Refusal, Ticket, Trip};
use crate::base::time::{Nanos, SECOND, Time};
use crate::settings::{Force, Values};

/// The state of a circuit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum State {
    /// Calls run.
    Closed,
    /// Calls are refused. It reads open until the first call after `open_ms`.
    Open,
    /// A few calls run as probes, and the rest are refused.
    HalfOpen,
    /// An operator refuses every call.
    ForcedOpen,
    /// An operator admits every call.
    ForcedClosed,
}

impl State {
    pub(crate) const GRAVEST_FIRST: [Self; 5] =
        [Self::ForcedOpen, Self::Open, Self::HalfOpen, Self::ForcedClosed, Self::Closed];

    /// Whether it refuses calls, if only all but the probes.
    pub(crate) fn refuses(self) -> bool {
        !matches!(self, Self::Closed | Self::ForcedClosed)
    }

    pub(crate) fn under(self, force: Force) -> Self {
        match force {
            Force::Open => Self::ForcedOpen,
            Force::Closed => Self::ForcedClosed,
            _ => self,
        }
    }

    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Closed => "closed",
            Self::Open => "open",
            Self::HalfOpen => "half_open",
            Self::ForcedOpen => "forced_open",
            Self::ForcedClosed => "forced_closed",
        }
    }
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Transition {
    pub(crate) from: State,
    pub(crate) to: State,
    /// The generation that this change began.
    pub(crate) generation: u64,
    pub(crate) trip: Option<Trip>,
}

/// One caller's burst must not open a circuit before the others have had time for a success.
const LONGEST_BURST: Nanos = SECOND;

/// Changes wait here while a listener is busy with an earlier one; beyond it the oldest is lost.
const MOST_UNPUBLISHED: usize = 1024;

#[derive(Debug)]
pub(super) enum Phase {
    Closed {
        since: Time,
    },
    /// Until `checked_until`, a health check stands in for probes.
    Open {
        since: Time,
        checked_until: Time,
    },
    HalfOpen {
        running: Vec<Probe>,
        successes: u32,
        failures: u32,
        next_id: u32,
    },
}

#[derive(Debug)]
pub(super) struct Probe {
    id: u32,
    expires: Time,
    patience: Patience,
}

/// How likely a probe is to last until the backend answers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Patience {
    BelowUsualTime,
    BelowHalfTheTimeout,
    Enough,
}

impl Patience {
    /// A `timeout` of 0 is none.
    fn of(timeout: Nanos, usual: Option<Nanos>, values: &Values) -> Self {
        match timeout {
            0 => Self::Enough,
            _ if Some(timeout) < usual => Self::BelowUsualTime,
            _ if timeout < values.timeouts.of(1) / 2 => Self::BelowHalfTheTimeout,
            _ => Self::Enough,
        }
    }
}

#[derive(Debug)]
pub(super) struct Machine {
    pub(super) phase: Phase,
    pub(super) wait: OpenWait,
    pub(super) force: Force,
    /// How long a health check may stay silent before users' calls probe; 0 without a check.
    pub(super) health_lease: Nanos,
    /// Grows with each change of state. A call of an earlier generation has no say.
    pub(super) generation: u64,
    /// It last opened because too few calls were answered.
    lacks_answers: bool,
    /// The attempts that our limits have kept from a backend that seems dead.
    pub(super) limited: u64,
    /// The failures that may be one caller's own, since the window has had no success, and when the first came.
    pub(super) doubtful: u32,
    pub(super) doubtful_since: Time,
    pub(super) unpublished: VecDeque<Transition>,
    pub(super) publishing: bool,
}

impl Machine {
    pub(super) fn new() -> Self {
        Self {
            phase: Phase::Closed { since: Time(0) },
            wait: OpenWait::default(),
            force: Force::Off,
            health_lease: 0,
            generation: 0,
            lacks_answers: false,
            limited: 0,
            doubtful: 0,
            doubtful_since: Time(0),
            unpublished: VecDeque::new(),
            publishing: false,
        }
    }

    pub(super) fn state(&self) -> State {
        let state = match self.phase {
            Phase::Closed { .. } => State::Closed,
            Phase::Open { .. } => State::Open,
            Phase::HalfOpen { .. } => State::HalfOpen,
        };
        state.under(self.force)
    }

    pub(super) fn heeds(&self, generation: u64) -> bool {
        self.generation == generation && self.force == Force::Off
    }

    fn change(&mut self, trip: Option<Trip>, apply: impl FnOnce(&mut Self)) {
        let from = self.state();
        apply(self);
        self.generation += 1;
        (self.limited, self.doubtful) = (0, 0);
        if self.state() != from {
            if self.unpublished.len() == MOST_UNPUBLISHED {
                self.unpublished.pop_front();
            }
            let change = Transition { from, to: self.state(), generation: self.generation, trip };
            self.unpublished.push_back(change);
        }
    }

    /// The wait of the open spell that is under way, or of one that began now.
    pub(super) fn wait_at(&self, now: Time, values: &Values) -> OpenWait {
        match self.phase {
            Phase::Closed { since } => self.wait.after_closed_for(now.since(since), values),
            _ => self.wait,
        }
    }

    pub(super) fn open(&mut self, trip: Trip, now: Time, values: &Values) {
        self.wait = self.wait_at(now, values);
        let checked_until = now + self.health_lease;
        self.lacks_answers = matches!(trip, Trip::Failures { .. } | Trip::Unanswered { .. });
        self.change(Some(trip), |machine| {
            machine.phase = Phase::Open { since: now, checked_until }
        });
    }

    fn half_open(&mut self) {
        let phase = Phase::HalfOpen { running: Vec::new(), successes: 0, failures: 0, next_id: 0 };
        self.change(None, |machine| machine.phase = phase);
    }

    /// Takes the answer to a call from before the circuit opened for a probe's. A real probe would wait behind it.
    pub(super) fn probe_with_answer(&mut self, now: Time, values: &Values) {
        if self.lacks_answers && self.force == Force::Off && self.health_lease == 0 {
            if let Phase::Open { .. } = self.phase {
                self.half_open();
            }
            self.probe_ended(true, now, values);
        }
    }

    pub(super) fn close(&mut self, now: Time) {
        self.change(None, |machine| machine.phase = Phase::Closed { since: now });
    }

    pub(super) fn set_force(&mut self, force: Force) {
        if force == self.force {
            return;
        }
        self.change(None, |machine| {
            machine.force = force;
            // The probes and the health check of the old generation will never report.
            match &mut machine.phase {
                Phase::Closed { .. } => {}
                Phase::Open { checked_until, .. } => *checked_until = Time(0),
                Phase::HalfOpen { running, .. } => running.clear(),
            }
        });
    }

    pub(super) fn admit(
        &mut self,
        now: Time,
        values: &Values,
        timeout: Nanos,
        usual: Option<Nanos>,
    ) -> Result<Ticket, Refusal> {
        match self.force {
            Force::Open => return Err(Refusal::Forced),
            Force::Closed => return Ok(Ticket::Uncounted),
            _ => {}
        }
        if let Phase::Open { since, checked_until } = self.phase {
            if let Some(retry_after) = self.wait.left(values, now, since, checked_until) {
                return Err(Refusal::Open { retry_after });
            }
            self.half_open();
        }
        self.judge_probes(now, values);
        if let Phase::Open { .. } = self.phase {
            return Err(Refusal::Open { retry_after: self.wait.length(values) });
        }
        let generation = self.generation;
        let Phase::HalfOpen { running, successes, failures, next_id } = &mut self.phase else {
            return Ok(Ticket::Closed { generation });
        };
        running.retain(|probe| now < probe.expires);
        let patience = Patience::of(timeout, usual, values);
        if running.len() + (*successes + *failures) as usize >= values.probes as usize {
            // Or else a stream of hasty calls, which tell nothing, would keep all others out.
            let hastier = running.iter().position(|probe| probe.patience < patience);
            running.remove(hastier.ok_or(Refusal::Probing)?);
        }
        *next_id = next_id.wrapping_add(1);
        running.push(Probe { id: *next_id, expires: now + values.open.max(timeout), patience });
        Ok(Ticket::Probe { generation, id: *next_id })
    }

    /// Gives whether such failures have lasted for longer than a burst.
    pub(super) fn add_doubtful(&mut self, now: Time, values: &Values) -> bool {
        if self.doubtful == 0 {
            self.doubtful_since = now;
        }
        self.doubtful = self.doubtful.saturating_add(1);
        now.since(self.doubtful_since) >= LONGEST_BURST.min(values.window / 2)
    }

    pub(super) fn release_probe(&mut self, id: u32) {
        if let Phase::HalfOpen { running, .. } = &mut self.phase {
            running.retain(|probe| probe.id != id);
        }
    }

    /// Counts also after the probe has lost its place. Otherwise a healthy backend that is slower
    /// than `open_ms` would keep the circuit half-open for good.
    pub(super) fn probe_ended(&mut self, succeeded: bool, now: Time, values: &Values) {
        if let Phase::HalfOpen { successes, failures, .. } = &mut self.phase {
            *if succeeded { successes } else { failures } += 1;
        }
        self.judge_probes(now, values);
    }

    /// Decides as soon as the remaining probes could not change the result.
    fn judge_probes(&mut self, now: Time, values: &Values) {
        let Phase::HalfOpen { successes, failures, .. } = self.phase else { return };
        if failures > values.probe_failures {
            self.wait.grow(values);
            self.open(Trip::Probes { failures }, now, values);
        } else if successes + values.probe_failures >= values.probes {
            self.close(now);
        }
    }
}
