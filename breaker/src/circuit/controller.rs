//! Shares a circuit between threads. A closed or open one admits or refuses without its lock.

use std::sync::Arc;

use super::answer_times::AnswerTimes;
use super::last_calls::LastCalls;
use super::machine::{Machine, Phase};
use super::open_wait::OpenWait;
use super::{FailureRule, Refusal, State, Ticket, Transition, Verdict};
use crate::base::lane::Lane;
use crate::base::sync::{AtomicU32, AtomicU64, Mutex, Ordering};
use crate::base::time::{Nanos, Time};
use crate::base::window::{Shape, Window};
use crate::settings::{Force, Values};

// The low bits of `Shared::gate`; the generation stands above them.
pub(super) const CLOSED: u64 = 0;
const OPEN: u64 = 1;
const ASK_THE_MACHINE: u64 = 2;
const GATE_BITS: u32 = 2;

// Two values of `Circuit::successes_unjudged_until`.
pub(super) const BELOW_MIN_CALLS: u64 = 0;
pub(super) const UNTROUBLED: u64 = u64::MAX;

/// The machine, and copies of what calls need from it that they can read without locking.
pub(super) struct Shared {
    gate: AtomicU64,
    opened: AtomicU64,
    checked_until: AtomicU64,
    wait: AtomicU32,
    /// Until then the server has asked that no call be made.
    held_until: AtomicU64,
    pub(super) failures_in_a_row: AtomicU32,
    pub(super) stuck_bodies: AtomicU32,
    /// The `FailureRule` of the last failure.
    pub(super) failure_rule: AtomicU32,
    unpublished: AtomicU32,
    answer_times: AnswerTimes,
    /// Boxed to keep the lock, which failures write, off the cache line that all calls read.
    machine: Box<Mutex<Machine>>,
}

pub(crate) struct Circuit {
    pub(super) shared: Arc<Shared>,
    pub(super) window: Window<3>,
    /// With `window_calls`, this is judged in place of `window`.
    pub(super) last_calls: Option<Box<Mutex<LastCalls>>>,
    /// Until then no success can be the call that brings a troubled window to `watched_min_calls`.
    pub(super) successes_unjudged_until: AtomicU64,
    pub(super) watched_min_calls: AtomicU32,
}

impl Circuit {
    pub(crate) fn new(shape: Shape, lanes: usize, now: Time) -> Self {
        let shared = Shared {
            gate: AtomicU64::new(CLOSED),
            opened: AtomicU64::new(0),
            checked_until: AtomicU64::new(0),
            wait: AtomicU32::new(0),
            held_until: AtomicU64::new(0),
            failures_in_a_row: AtomicU32::new(0),
            stuck_bodies: AtomicU32::new(0),
            failure_rule: AtomicU32::new(FailureRule::Share as u32),
            unpublished: AtomicU32::new(0),
            answer_times: AnswerTimes::default(),
            machine: Box::new(Mutex::new(Machine::new())),
        };
        Self::over(Arc::new(shared), Window::new(shape, lanes, now))
    }

    /// The same circuit in the same state, with an empty window of another shape.
    pub(crate) fn reshaped(&self, shape: Shape, lanes: usize, now: Time) -> Self {
        Self::over(Arc::clone(&self.shared), Window::new(shape, lanes, now))
    }

    pub(crate) fn with_window_calls(self, size: Option<u32>) -> Self {
        Self { last_calls: size.map(|size| Box::new(Mutex::new(LastCalls::new(size)))), ..self }
    }

    fn over(shared: Arc<Shared>, window: Window<3>) -> Self {
        let successes_unjudged_until = AtomicU64::new(UNTROUBLED);
        Self {
            shared,
            window,
            last_calls: None,
            successes_unjudged_until,
            watched_min_calls: AtomicU32::new(0),
        }
    }

    /// Tells it from every other that exists now.
    #[inline]
    pub(crate) fn id(&self) -> usize {
        Arc::as_ptr(&self.shared).addr()
    }

    #[inline]
    pub(crate) fn answer_times(&self) -> &AnswerTimes {
        &self.shared.answer_times
    }

    pub(crate) fn has_window(&self, shape: Shape, calls: Option<u32>) -> bool {
        self.window.shape() == shape
            && self.last_calls.as_ref().map(|last| last.lock().size) == calls
    }

    pub(crate) fn state(&self) -> State {
        match self.gate() {
            (CLOSED, _) => State::Closed,
            (OPEN, _) => State::Open,
            _ => self.shared.machine.lock().state(),
        }
    }

    #[inline]
    pub(super) fn gate(&self) -> (u64, u64) {
        let gate = self.shared.gate.load(Ordering::Acquire);
        (gate & ((1 << GATE_BITS) - 1), gate >> GATE_BITS)
    }

    /// Runs `step` under the lock, then publishes what it changed.
    pub(super) fn locked<R>(&self, step: impl FnOnce(&mut Machine) -> R) -> R {
        let shared = &*self.shared;
        let mut machine = shared.machine.lock();
        let before = machine.generation;
        let result = step(&mut machine);
        if let Phase::Open { since, checked_until } = machine.phase {
            shared.opened.store(since.0, Ordering::Relaxed);
            shared.wait.store(machine.wait.0, Ordering::Relaxed);
            shared.checked_until.store(checked_until.0, Ordering::Relaxed);
        }
        if machine.generation != before {
            let bits = match machine.state() {
                State::Closed => CLOSED,
                State::Open => OPEN,
                _ => ASK_THE_MACHINE,
            };
            shared.failures_in_a_row.store(0, Ordering::Relaxed);
            shared.unpublished.store(1, Ordering::Relaxed);
            shared.gate.store(machine.generation << GATE_BITS | bits, Ordering::Release);
        }
        result
    }

    /// `timeout` is the attempt's, or 0 if it has none.
    #[inline(always)]
    pub(crate) fn admit(
        &self,
        now: Time,
        values: &Values,
        timeout: impl FnOnce() -> Nanos,
    ) -> Result<Ticket, Refusal> {
        match (values.force, self.gate()) {
            (Force::Off, (CLOSED, generation)) => Ok(Ticket::Closed { generation }),
            (_, (bits, _)) => self.admit_unless_closed(bits, now, values, timeout),
        }
    }

    pub(crate) fn is_at(&self, generation: u64) -> bool {
        self.gate().1 == generation
    }

    pub(crate) fn ticket_if_closed(&self) -> Option<Ticket> {
        let (bits, generation) = self.gate();
        (bits == CLOSED).then_some(Ticket::Closed { generation })
    }

    #[inline(never)]
    fn admit_unless_closed(
        &self,
        bits: u64,
        now: Time,
        values: &Values,
        timeout: impl FnOnce() -> Nanos,
    ) -> Result<Ticket, Refusal> {
        let since = Time(self.shared.opened.load(Ordering::Relaxed));
        let checked_until = Time(self.shared.checked_until.load(Ordering::Relaxed));
        let wait = OpenWait(self.shared.wait.load(Ordering::Relaxed));
        match (values.force, wait.left(values, now, since, checked_until).filter(|_| bits == OPEN))
        {
            (Force::Open, _) => Err(Refusal::Forced),
            // A key has a force of its own.
            (Force::Closed, _) if self.state() == State::ForcedOpen => Err(Refusal::Forced),
            (Force::Closed, _) => Ok(Ticket::Uncounted),
            (_, Some(retry_after)) => Err(Refusal::Open { retry_after }),
            (_, None) => self.locked(|machine| {
                machine.admit(now, values, timeout(), self.answer_times().usual())
            }),
        }
    }

    /// Takes an attempt's outcome. A probe's ticket is handed in exactly once.
    #[inline(always)]
    pub(crate) fn record(
        &self,
        ticket: Ticket,
        verdict: Verdict,
        took: Nanos,
        now: Time,
        values: &Values,
        lane: Lane,
    ) {
        let slow = verdict.is_slow(took, values);
        let lane = if self.window.is_split() { lane } else { Lane::SOLE };
        match ticket {
            Ticket::Closed { generation }
                if slow
                    || verdict == Verdict::Failure
                    || verdict == Verdict::Success && self.last_calls.is_some() =>
            {
                self.record_locked(generation, verdict, slow, now, values, lane);
            }
            Ticket::Closed { generation } if verdict == Verdict::Success => {
                self.record_success(generation, now, values, lane);
            }
            Ticket::Closed { generation } if verdict == Verdict::Limited => {
                self.record_limited(generation, 1, now, values);
            }
            Ticket::Closed { generation }
                if matches!(verdict, Verdict::Throttled | Verdict::CutShort) =>
            {
                self.record_doubtful(generation, verdict, now, values);
            }
            Ticket::Probe { generation, id } => {
                self.record_probe(generation, id, verdict, slow, now, values)
            }
            Ticket::Closed { .. } | Ticket::Uncounted | Ticket::Reentrant => {}
        }
    }

    #[inline(never)]
    fn record_probe(
        &self,
        generation: u64,
        id: u32,
        verdict: Verdict,
        slow: bool,
        now: Time,
        values: &Values,
    ) {
        self.locked(|machine| {
            if !machine.heeds(generation) {
                return;
            }
            machine.release_probe(id);
            let behind_stuck_body = verdict == Verdict::Limited && self.has_stuck_body();
            // A hasty caller must leave the others a chance to probe.
            if verdict == Verdict::CutShort && !slow && !machine.add_doubtful(now, values) {
                return;
            }
            let failed = slow || verdict.fails_a_probe() || behind_stuck_body;
            // Or else a caller that is over its quota could keep the circuit open for the others.
            if failed || matches!(verdict, Verdict::Success | Verdict::Throttled) {
                machine.probe_ended(!failed, now, values);
            }
        });
    }

    /// Lets the health check of `generation` keep probes away until `until`. False once it is over.
    pub(crate) fn lease_to_health_check(&self, generation: u64, until: Time) -> bool {
        self.locked(|machine| {
            let current = machine.heeds(generation);
            if let (true, Phase::Open { checked_until, .. }) = (current, &mut machine.phase) {
                *checked_until = until;
            }
            current
        })
    }

    pub(crate) fn health_check_passed(&self, generation: u64, now: Time) {
        self.locked(|machine| {
            if machine.heeds(generation) {
                machine.close(now);
            }
        });
    }

    /// For a backend that has answered a call which went past this circuit.
    pub(crate) fn close_unless_forced(&self, now: Time) {
        self.locked(|machine| {
            if matches!(machine.state(), State::Open | State::HalfOpen) {
                machine.close(now);
            }
        });
    }

    /// For a backend that has only paused: it has answered a call that `started` before the circuit opened.
    pub(crate) fn probe_with_answer(&self, started: Time, now: Time, values: &Values) {
        self.locked(|machine| {
            if started.0 < self.shared.opened.load(Ordering::Relaxed) {
                machine.probe_with_answer(now, values);
            }
        });
    }

    pub(crate) fn health_check_failed(&self, generation: u64, values: &Values) {
        self.locked(|machine| {
            if machine.heeds(generation) {
                machine.wait.grow(values);
            }
        });
    }

    /// How long it stays open this time, or would if it opened now.
    pub(crate) fn open_wait(&self, now: Time, values: &Values) -> Nanos {
        self.shared.machine.lock().wait_at(now, values).length(values)
    }

    pub(crate) fn set_health_lease(&self, lease: Nanos) {
        self.locked(|machine| machine.health_lease = lease);
    }

    pub(crate) fn set_force(&self, force: Force) {
        self.locked(|machine| machine.set_force(force));
    }

    pub(crate) fn hold_back(&self, until: Time) {
        self.shared.held_until.fetch_max(until.0, Ordering::Relaxed);
    }

    #[inline]
    pub(crate) fn held_until(&self) -> Time {
        Time(self.shared.held_until.load(Ordering::Relaxed))
    }

    /// Closes the circuit, empties its window, forgets its failed probes and holds nobody back.
    pub(crate) fn reset(&self) {
        self.shared.held_until.store(0, Ordering::Relaxed);
        self.locked(|machine| {
            machine.wait = OpenWait::default();
            machine.close(Time(0));
        });
    }

    #[inline]
    pub(crate) fn has_unpublished(&self) -> bool {
        self.shared.unpublished.load(Ordering::Relaxed) != 0
    }

    /// Passes each change of state to `tell`: once, in order, unlocked. `tell` must not panic.
    ///
    /// Whoever may have changed the state calls this. If another thread is at it, or this one
    /// further up the stack, that one takes over.
    pub(crate) fn publish_transitions(&self, mut tell: impl FnMut(Transition)) {
        let mut machine = self.shared.machine.lock();
        if std::mem::replace(&mut machine.publishing, true) {
            return;
        }
        while let Some(transition) = machine.unpublished.pop_front() {
            drop(machine);
            tell(transition);
            machine = self.shared.machine.lock();
        }
        machine.unpublished.shrink_to_fit();
        machine.publishing = false;
        self.shared.unpublished.store(0, Ordering::Relaxed);
    }
}
