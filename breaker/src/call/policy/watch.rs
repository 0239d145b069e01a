//! A call of a command that is only watched: what would have stopped it, and when.

use std::sync::Arc;

use super::deadline;
use super::inner_calls::{self, InnerCalls};
use crate::base::time::{Nanos, Time};
use crate::call::execution::Execution;
use crate::call::result::classifier::TimeoutRule;
use crate::circuit::{State, Verdict};
use crate::metrics::{Counter, Rule};
use crate::settings::Features;
use crate::state::{Admission, EndedCall, Shadow, ShadowAttempt};

pub(crate) struct Watch {
    shadow: Arc<Shadow>,
    /// Those that the call would have if it were enforced.
    pub(in crate::call) features: Features,
    pub(in crate::call) timeouts: TimeoutRule,
    attempt: Option<WatchedAttempt>,
    stopped: Option<(Rule, Time)>,
    overtime: Nanos,
    has_waited: bool,
    /// Of its last attempt.
    ended: Option<Time>,
}

struct WatchedAttempt {
    number: u32,
    /// `None` if it would not have run.
    id: Option<u64>,
    /// When the wait for the backend began, and its deadline. It is `None` while a stream's reader pauses.
    wait: Option<(Time, Time)>,
    longest_wait: Nanos,
    /// The first deadline that it has missed, and by how much.
    missed: Option<(Time, Nanos)>,
    has_answered: bool,
    /// It would have waited, and used up its own timeout with that.
    loses_time: bool,
}

impl WatchedAttempt {
    fn end_wait(&mut self, now: Time) {
        let Some((began, deadline)) = self.wait.take() else { return };
        self.longest_wait = self.longest_wait.max(now.since(began));
        self.missed = self.missed.or((now > deadline).then(|| (deadline, now.since(deadline))));
    }
}

impl Watch {
    pub(crate) fn new(shadow: Arc<Shadow>, features: Features) -> Self {
        let timeouts = TimeoutRule::ByDefault { retry: true };
        Self {
            shadow,
            features,
            timeouts,
            attempt: None,
            stopped: None,
            overtime: 0,
            has_waited: false,
            ended: None,
        }
    }

    fn stop(&mut self, rule: Rule, at: Time) {
        if self.stopped.is_none() {
            self.stopped = Some((rule, at));
            self.shadow.add_unfinished();
        }
    }

    /// The end of `total_timeout_ms`. The call would have been quicker by what its timeouts had cut off.
    fn total_deadline(&self, execution: &Execution<'_>) -> Time {
        let applies = self.features.has(Features::TOTAL_TIMEOUT);
        if applies {
            execution.began() + execution.total_timeout() + self.overtime
        } else {
            Time::NEVER
        }
    }

    fn deadline(&self, execution: &Execution<'_>, number: u32, from: Time) -> Time {
        (from + deadline::timeout_with(execution, self.features, number))
            .min(self.total_deadline(execution))
    }

    pub(crate) fn start(&mut self, execution: &Execution<'_>, number: u32) {
        let (now, config) = (execution.now(), execution.config());
        let deadline = self.deadline(execution, number, now);
        if deadline <= now {
            self.stop(Rule::TotalTimeout, deadline);
        }
        let is_forced =
            config.has_forced_keys && execution.circuit().state() == State::ForcedClosed;
        let attempt = ShadowAttempt {
            features: self.features,
            key: execution.key_hash(),
            cost: execution.cost(),
            priority: execution.priority(),
            started: now,
            deadline,
            timeout: deadline.since(now),
            held_back: if is_forced { 0 } else { execution.circuit().held_until().since(now) },
            is_forced,
        };
        let (mut id, mut waits) = (None, false);
        match self.stopped.is_none().then(|| self.shadow.admit(config, attempt)) {
            Some(Admission::Admitted { id: its, waits: it_waits }) => {
                (id, waits) = (Some(its), it_waits)
            }
            Some(Admission::Refused(rule)) => self.stop(rule, now),
            Some(Admission::Delayed) => waits = true,
            None => {}
        }
        if waits {
            self.has_waited = true;
            inner_calls::report_shadow_wait();
        }
        self.shadow.note_start(now);
        let wait = Some((now, deadline));
        self.attempt = Some(WatchedAttempt {
            number,
            id,
            wait,
            longest_wait: 0,
            missed: None,
            has_answered: false,
            loses_time: waits && config.values.wait == 0,
        });
        self.log_notices(execution);
    }

    /// An upload has made progress at `at`, or a stream's reader asks for more.
    pub(crate) fn wait_from(&mut self, execution: &Execution<'_>, at: Time) {
        let Some(number) = self.attempt.as_ref().map(|attempt| attempt.number) else { return };
        self.next_wait(execution, at, Some((at, self.deadline(execution, number, at))));
    }

    /// A stream has given an item.
    pub(crate) fn pause(&mut self, execution: &Execution<'_>) {
        self.next_wait(execution, execution.now(), None);
    }

    fn next_wait(&mut self, execution: &Execution<'_>, at: Time, wait: Option<(Time, Time)>) {
        let Some(attempt) = &mut self.attempt else { return };
        attempt.end_wait(at);
        attempt.has_answered |= wait.is_none() && attempt.missed.is_none();
        attempt.wait = wait;
        self.shadow.note_answer(execution.config(), at);
        if let Some(id) = attempt.id {
            let deadline = wait.map_or(Time::NEVER, |(_, deadline)| deadline);
            self.shadow.move_deadline(execution.config(), id, deadline, attempt.has_answered, at);
        }
    }

    pub(crate) fn correct_cost(&self, execution: &Execution<'_>, cost: u32) {
        if let Some(id) = self.attempt.as_ref().and_then(|attempt| attempt.id) {
            self.shadow.correct_cost(execution.config(), id, cost, execution.now());
        }
    }

    pub(crate) fn end_attempt(
        &mut self,
        execution: &Execution<'_>,
        counter: Counter,
        verdict: Verdict,
        inner: &InnerCalls,
    ) {
        let (Some(mut attempt), now) = (self.attempt.take(), execution.now()) else { return };
        attempt.end_wait(now);
        self.ended = Some(now);
        match verdict {
            Verdict::Dropped => self.shadow.note_leaver(attempt.longest_wait),
            _ => self.shadow.note_answer(execution.config(), now),
        }
        self.shadow.add_attempt(
            matches!(counter, Counter::Success | Counter::Ignored).then_some(attempt.longest_wait),
            verdict == Verdict::Failure,
            attempt.loses_time || inner.would_wait(),
        );
        let Some(id) = attempt.id else { return };
        let met_open_circuit = self.shadow.end(execution.config(), id, verdict, now);
        let values = execution.values();
        let has_time = |at: Time| {
            at + execution.backoff().wait(attempt.number, 0.5) < self.total_deadline(execution)
        };
        let is_retried = execution.has(Features::RETRY)
            && (!met_open_circuit || values.wait > 0)
            && !attempt.has_answered
            && attempt.number < execution.max_attempts()
            && self.timeouts.retries(values.retry_on_timeout);
        match attempt.missed {
            Some((at, _)) if at == self.total_deadline(execution) => {
                self.stop(Rule::TotalTimeout, at)
            }
            Some((at, by)) if is_retried && has_time(at) => self.overtime += by,
            Some((at, _)) => self.stop(Rule::Timeout, at),
            None => {}
        }
        self.log_notices(execution);
    }

    pub(crate) fn deny_fallback(&self) {
        self.shadow.add_denied_fallback();
    }

    pub(crate) fn end_call(&self, execution: &Execution<'_>, succeeded: bool) {
        let Some(ended) = self.ended else { return };
        let stopped = self.stopped.map(|(rule, at)| (rule, ended.since(at)));
        self.shadow.add_call(EndedCall {
            succeeded,
            stopped,
            overtime: self.overtime,
            has_waited: self.has_waited,
        });
        if stopped.is_some() || self.overtime > 0 || self.has_waited {
            execution.command().log_watch_if_due(execution.config(), ended);
        }
    }

    fn log_notices(&self, execution: &Execution<'_>) {
        for notice in self.shadow.take_notices() {
            execution.command().log_shadow(execution.config(), notice, execution.now());
        }
    }
}
