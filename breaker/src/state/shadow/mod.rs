//! The rules of a command that is only watched, run beside its calls.
//!
//! It needs no timer. Whatever asks it first lets the attempts time out whose deadlines have passed.

mod hang;
mod keys;
mod limits;
mod record;

use std::collections::{BTreeSet, HashMap};
use std::time::SystemTime;

pub(crate) use self::hang::Hang;
use self::hang::Hangs;
use self::keys::ShadowKeys;
use self::limits::{Backlog, ShadowLimits};
pub(crate) use self::record::EndedCall;
use self::record::Record;
use super::ActiveConfig;
use crate::base::lane::Lane;
use crate::base::priority::Priority;
use crate::base::sync::Mutex;
use crate::base::time::{Nanos, Time};
use crate::circuit::{Refusal, State, Ticket, Trip, Verdict};
use crate::limit::auto::End;
use crate::metrics::{Rule, WatchReport};
use crate::settings::{Features, MaxConcurrent};

/// An attempt that is about to run.
#[derive(Clone, Copy)]
pub(crate) struct ShadowAttempt {
    /// Those that it would have if it were enforced.
    pub(crate) features: Features,
    /// The hash of its key.
    pub(crate) key: Option<u64>,
    pub(crate) cost: u32,
    pub(crate) priority: Priority,
    pub(crate) started: Time,
    pub(crate) deadline: Time,
    pub(crate) timeout: Nanos,
    /// What is left of a server's pause.
    pub(crate) held_back: Nanos,
    /// Its key is forced closed.
    pub(crate) is_forced: bool,
}

pub(crate) enum Admission {
    /// It must end by this `id`. If it `waits`, a queue, a rate or a pause would have let it start only later.
    Admitted {
        id: u64,
        waits: bool,
    },
    Refused(Rule),
    /// It would have run later, so how it ends now says nothing to the circuit.
    Delayed,
}

/// What is worth a line in the log.
pub(crate) enum Notice {
    Circuit { to: State, trip: Option<Trip> },
    Auto(&'static str),
}

struct Running {
    attempt: ShadowAttempt,
    /// `None` once its circuit has been told.
    ticket: Option<Ticket>,
    holds_permits: bool,
    is_counted_by_auto: bool,
    has_timed_out: bool,
    met_open_circuit: bool,
}

struct Rules {
    own: ShadowLimits,
    keys: ShadowKeys,
    pool: Backlog,
    running: HashMap<u64, Running>,
    deadlines: BTreeSet<(Time, u64)>,
    last_id: u64,
    record: Record,
    hangs: Hangs,
    notices: Vec<Notice>,
}

/// It lasts for one version of the command's settings.
pub(crate) struct Shadow(Mutex<Rules>);

/// The log takes only a few a second anyway.
const MOST_NOTICES: usize = 8;

impl Shadow {
    pub(super) fn new(config: &ActiveConfig, now: Time) -> Self {
        Self(Mutex::new(Rules {
            own: ShadowLimits::new(config, now),
            keys: ShadowKeys::default(),
            pool: Backlog::default(),
            running: HashMap::new(),
            deadlines: BTreeSet::new(),
            last_id: 0,
            record: Record::new(now),
            hangs: Hangs::default(),
            notices: Vec::new(),
        }))
    }

    fn at<R>(&self, config: &ActiveConfig, now: Time, step: impl FnOnce(&mut Rules) -> R) -> R {
        let mut rules = self.0.lock();
        // A result that is ready at its deadline wins the tie.
        while let Some(&(deadline, id)) = rules.deadlines.first().filter(|first| first.0 < now) {
            rules.time_out(config, id, deadline);
        }
        step(&mut rules)
    }

    pub(crate) fn admit(&self, config: &ActiveConfig, attempt: ShadowAttempt) -> Admission {
        self.at(config, attempt.started, |rules| {
            attempt.key.inspect(|key| rules.keys.enter(*key, config, attempt.started));
            let admission = rules.admit(config, attempt);
            if !matches!(admission, Admission::Admitted { .. }) {
                attempt.key.inspect(|key| rules.keys.leave(*key));
            }
            admission
        })
    }

    /// For a stream or an upload, whose timeout bounds each wait. With `has_answered` the circuit need wait no longer.
    pub(crate) fn move_deadline(
        &self,
        config: &ActiveConfig,
        id: u64,
        deadline: Time,
        has_answered: bool,
        now: Time,
    ) {
        self.at(config, now, |rules| {
            let Some(running) = rules.running.get_mut(&id).filter(|it| !it.has_timed_out) else {
                return;
            };
            rules
                .deadlines
                .remove(&(std::mem::replace(&mut running.attempt.deadline, deadline), id));
            rules.deadlines.extend((deadline != Time::NEVER).then_some((deadline, id)));
            let is_probe = matches!(running.ticket, Some(Ticket::Probe { .. }));
            rules.tell_auto(id, if has_answered { End::Answered } else { End::Unknown }, now);
            if has_answered && is_probe {
                rules.tell_circuit(config, id, Verdict::Success, now);
            }
        });
    }

    /// Gives whether the attempt has timed out, and its circuit was open then.
    pub(crate) fn end(&self, config: &ActiveConfig, id: u64, verdict: Verdict, now: Time) -> bool {
        self.at(config, now, |rules| {
            let end = match verdict {
                Verdict::Success => End::Answered,
                Verdict::Dropped => End::Dropped,
                _ => End::Unknown,
            };
            rules.tell_auto(id, end, now);
            rules.tell_circuit(config, id, verdict, now);
            rules.release(config, id, now);
            let Some(running) = rules.running.remove(&id) else { return false };
            rules.deadlines.remove(&(running.attempt.deadline, id));
            running.attempt.key.inspect(|key| rules.keys.leave(*key));
            running.met_open_circuit
        })
    }

    pub(crate) fn correct_cost(&self, config: &ActiveConfig, id: u64, cost: u32, now: Time) {
        let rules = &mut *self.0.lock();
        if let Some(Running { attempt, .. }) = rules.running.get_mut(&id) {
            let paid = std::mem::replace(&mut attempt.cost, cost);
            let of_key = rules.keys.get(attempt.key).zip(config.key_rate);
            for (limits, rate) in
                config.rate().map(|rate| (&rules.own, rate)).into_iter().chain(of_key)
            {
                limits.bucket.correct(paid, cost, now, rate);
            }
        }
    }

    /// These three hear of every attempt, also of one that would not have run.
    pub(crate) fn note_start(&self, now: Time) {
        self.0.lock().hangs.start(now);
    }

    pub(crate) fn note_leaver(&self, took: Nanos) {
        self.0.lock().hangs.leave(took);
    }

    pub(crate) fn note_answer(&self, config: &ActiveConfig, now: Time) {
        let Rules { hangs, record, .. } = &mut *self.0.lock();
        hangs.end(&record.answer_times, config.values.timeouts.longest(), now);
    }

    pub(crate) fn latest_hang(&self, config: &ActiveConfig, now: Time) -> Option<Hang> {
        let Rules { hangs, record, .. } = &*self.0.lock();
        hangs.latest(&record.answer_times, config.values.timeouts.longest(), now)
    }

    /// For a call that would have been stopped, until it has ended.
    pub(crate) fn add_unfinished(&self) {
        self.0.lock().record.unfinished += 1;
    }

    pub(crate) fn add_denied_fallback(&self) {
        self.0.lock().record.denied_fallbacks += 1;
    }

    /// `answered_in` is `None` if the attempt failed, or its caller left.
    pub(crate) fn add_attempt(
        &self,
        answered_in: Option<Nanos>,
        has_failed: bool,
        loses_time: bool,
    ) {
        self.0.lock().record.add_attempt(answered_in, has_failed, loses_time);
    }

    pub(crate) fn add_call(&self, call: EndedCall) {
        self.0.lock().record.add_call(call);
    }

    pub(crate) fn take_notices(&self) -> Vec<Notice> {
        std::mem::take(&mut self.0.lock().notices)
    }

    pub(super) fn report(&self, config: &ActiveConfig, now: Time) -> WatchReport {
        self.at(config, now, |rules| {
            let mut report = rules.record.report(config, now);
            report.unfinished +=
                rules.running.values().filter(|it| it.has_timed_out).count() as u64;
            report.circuits = rules.keys.len().max(1) as u64;
            report
        })
    }
}

impl Rules {
    fn admit(&mut self, config: &ActiveConfig, attempt: ShadowAttempt) -> Admission {
        let (values, now) = (&config.values, attempt.started);
        let mut ticket = None;
        if attempt.is_forced {
            ticket = Some(Ticket::Uncounted);
        } else if attempt.features.has(Features::CIRCUIT) {
            let timeout =
                || if attempt.deadline == Time::NEVER { 0 } else { attempt.deadline.since(now) };
            let admitted = self.circuit_of(attempt.key).circuit.admit(now, values, timeout);
            self.publish(attempt.key);
            ticket = match admitted {
                Ok(ticket) => Some(ticket),
                Err(Refusal::Open { retry_after }) if retry_after < values.wait => {
                    return Admission::Delayed;
                }
                Err(Refusal::Probing) if values.wait > 0 => return Admission::Delayed,
                Err(_) => return Admission::Refused(Rule::Circuit),
            };
        }
        self.last_id += 1;
        let id = self.last_id;
        let mut running = Running {
            attempt,
            ticket,
            holds_permits: false,
            is_counted_by_auto: false,
            has_timed_out: false,
            met_open_circuit: false,
        };
        let of_key = self.keys.get_mut(attempt.key);
        let acquired = match ticket {
            Some(_) => limits::acquire(config, &attempt, &mut self.own, of_key, &mut self.pool),
            None => Ok(false),
        };
        running.holds_permits = ticket.is_some() && acquired.is_ok();
        self.running.insert(id, running);
        if let Err(rule) = acquired {
            self.tell_circuit(
                config,
                id,
                if rule == Rule::Pause { Verdict::Nothing } else { Verdict::Limited },
                now,
            );
            self.running.remove(&id);
            return Admission::Refused(rule);
        }
        self.deadlines.extend((attempt.deadline != Time::NEVER).then_some((attempt.deadline, id)));
        if ticket.is_some() && is_auto(config) {
            self.running.entry(id).and_modify(|running| running.is_counted_by_auto = true);
            self.with_auto(attempt.key, |limits| limits.start_auto(&attempt));
        }
        Admission::Admitted { id, waits: acquired == Ok(true) }
    }

    fn circuit_of(&self, key: Option<u64>) -> &ShadowLimits {
        self.keys.get(key).unwrap_or(&self.own)
    }

    fn time_out(&mut self, config: &ActiveConfig, id: u64, deadline: Time) {
        self.deadlines.remove(&(deadline, id));
        self.tell_auto(id, End::TimedOut, deadline);
        self.tell_circuit(config, id, Verdict::Failure, deadline);
        let Some(running) = self.running.get_mut(&id) else { return };
        let limits = self.keys.get(running.attempt.key).unwrap_or(&self.own);
        (running.has_timed_out, running.met_open_circuit) =
            (true, limits.circuit.state().refuses());
        let features = running.attempt.features;
        if !(features.has(Features::THREAD) || features.has(Features::TASK)) {
            self.release(config, id, deadline);
        }
    }

    fn tell_circuit(&mut self, config: &ActiveConfig, id: u64, verdict: Verdict, now: Time) {
        let Some(running) = self.running.get_mut(&id) else { return };
        let (Some(ticket), attempt) = (running.ticket.take(), running.attempt) else { return };
        let verdict =
            if attempt.features.has(Features::NEVER_OPENS) { Verdict::Nothing } else { verdict };
        let took = now.since(attempt.started);
        let limits = self.keys.get_mut(attempt.key).unwrap_or(&mut self.own);
        limits.circuit.record(ticket, verdict, took, now, &config.values, Lane::SOLE);
        if matches!(verdict, Verdict::Success | Verdict::Failure) {
            let has_failed = verdict == Verdict::Failure || verdict.is_slow(took, &config.values);
            self.record.failure_runs.add(&mut limits.last_attempts, has_failed);
        }
        self.publish(attempt.key);
    }

    fn publish(&mut self, key: Option<u64>) {
        let circuit = &self.keys.get(key).unwrap_or(&self.own).circuit;
        if circuit.has_unpublished() {
            circuit.publish_transitions(|change| {
                let is_opening = change.from == State::Closed && change.to == State::Open;
                self.record.openings += u64::from(is_opening);
                if (is_opening || change.to == State::Closed) && self.notices.len() < MOST_NOTICES {
                    self.notices.push(Notice::Circuit { to: change.to, trip: change.trip });
                }
            });
            key.inspect(|key| self.keys.refile(*key));
        }
    }

    fn tell_auto(&mut self, id: u64, end: End, now: Time) {
        let Some(running) = self.running.get_mut(&id) else { return };
        let (was_counted, attempt) =
            (std::mem::take(&mut running.is_counted_by_auto), running.attempt);
        if was_counted {
            self.with_auto(attempt.key, |limits| limits.end_auto(&attempt, end, now));
        }
    }

    /// Its limit would change the times that it goes by, so only its beginning can be told.
    fn with_auto(
        &mut self,
        key: Option<u64>,
        tell: impl Fn(&mut ShadowLimits) -> Option<&'static str>,
    ) {
        if self.record.auto_began.is_none()
            && let Some(cause) = tell(&mut self.own).or_else(|| tell(self.keys.get_mut(key)?))
        {
            self.record.auto_began = Some(SystemTime::now());
            self.notices.push(Notice::Auto(cause));
        }
    }

    fn release(&mut self, config: &ActiveConfig, id: u64, now: Time) {
        if let Some(running) = self.running.get_mut(&id)
            && std::mem::take(&mut running.holds_permits)
        {
            let of_key = self.keys.get_mut(running.attempt.key);
            limits::release(config, &mut self.own, of_key, now);
        }
    }
}

fn is_auto(config: &ActiveConfig) -> bool {
    [config.values.max_concurrent, config.values.key_max_concurrent].contains(&MaxConcurrent::Auto)
        || config.pool.is_auto()
}
