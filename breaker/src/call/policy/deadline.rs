//! How much time an attempt has, and who is to blame when it runs out.

use crate::base::time::{FOREVER, MILLISECOND, Nanos, Time};
use crate::call::execution::Execution;
use crate::call::result::attempt_result::Stop;
use crate::context::{self, TimeLimit};
use crate::error::Timeout;
use crate::settings::Features;

/// A backend that has never answered is taken to need at least this.
const LEAST_NEEDED: Nanos = 50 * MILLISECOND;
/// A short deadline shows a hang if it left this many times the usual time, and more than a pause or a lost packet takes.
const AMPLE: (Nanos, Nanos) = (2, 250 * MILLISECOND);

/// Who used up the time of an attempt.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Blame {
    Backend,
    /// The caller, or the enclosing attempt, left the backend less time than its answers take.
    Caller,
    /// It left little time, though as much as answers take, or its upload may still have been under way. Only the
    /// fate of other calls can tell.
    Unknown,
    /// Inner calls lost half of it, and have been charged.
    Inner,
    /// Our own waits, also those of inner calls, left the body less than half of it. Or
    /// it stood in a queue at the backend that an automatic limit has since put an end to.
    Waiting,
}

/// What an attempt's time went on.
#[derive(Clone, Copy, Default)]
pub(crate) struct TimeUse {
    /// When the body started, if it did.
    pub(crate) started: Option<Time>,
    /// On failures for which inner circuits have answered.
    pub(crate) lost: Nanos,
    /// In the queues of inner calls.
    pub(crate) queued: Nanos,
}

#[derive(Clone, Copy)]
pub(crate) struct Deadline {
    /// When the attempt's time began to run.
    began: Time,
    /// The attempt's, which picks one of a list of timeouts.
    number: u32,
    /// By the command's timeouts alone.
    own: Time,
    limit: TimeLimit,
    inherited: bool,
    clock: Clock,
}

/// Whether the attempt's own time runs yet. Until it does, the deadline is the latest that the attempt could have.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Clock {
    Running,
    /// For a `rate_wait_ms` that is above the default timeout.
    AfterRate,
    /// For `wait_ms`.
    AfterWait,
}

impl Deadline {
    pub(crate) const UNLIMITED: Self = Self {
        began: Time::NEVER,
        number: 1,
        own: Time::NEVER,
        limit: TimeLimit::NONE,
        inherited: false,
        clock: Clock::Running,
    };

    /// An attempt with no timeout of its own never times out, whatever encloses it.
    #[inline]
    pub(crate) fn at(&self) -> Time {
        if self.own == Time::NEVER { Time::NEVER } else { self.limit.deadline }
    }

    #[inline]
    pub(crate) fn began(&self) -> Time {
        self.began
    }

    /// What the calls inside the attempt are held to.
    #[inline]
    pub(crate) fn limit(&self) -> TimeLimit {
        self.limit
    }

    /// Whether the limit is that of an enclosing attempt.
    #[inline]
    pub(crate) fn is_inherited(&self) -> bool {
        self.inherited
    }

    /// The time of the attempt with this `number` runs from here.
    #[inline(always)]
    pub(crate) fn start(&mut self, execution: &Execution<'_>, number: u32) -> Result<(), Stop> {
        let now = execution.now();
        self.start_at(execution, number, now);
        // A new call gets one poll even with no time left, since a ready result wins a tie.
        let too_late = now > execution.began() && now >= self.at();
        if too_late { Err(Stop::TimedOut) } else { Ok(()) }
    }

    #[inline(always)]
    pub(crate) fn start_at(&mut self, execution: &Execution<'_>, number: u32, at: Time) {
        let own =
            (at + timeout(execution, number)).min(execution.began() + total_timeout(execution));
        let limit = TimeLimit::new(own, allowed(execution, number));
        *self = Self { began: at, number, own, limit, inherited: false, clock: Clock::Running };
        // A call that has just begun knows whether anything is around it.
        if execution.is_nested() || at > execution.began() {
            self.follow_enclosing(execution);
        }
    }

    /// Stops the attempt's own time until `resume`, if its command asks for that.
    #[inline(never)]
    pub(crate) fn defer(&mut self, execution: &Execution<'_>) {
        let (values, began) = (execution.values(), self.began);
        let (clock, wait) = match values.wait {
            _ if !(execution.config().defers_timeout && execution.has(Features::CIRCUIT)) => return,
            0 => (Clock::AfterRate, values.rate_wait),
            _ => (Clock::AfterWait, execution.wait_left()),
        };
        self.start_at(execution, self.number, began + wait);
        (self.began, self.clock) = (began, clock);
    }

    /// For a waiter, whose `wait_ms` may have been raised.
    pub(crate) fn follow_wait(&mut self, execution: &Execution<'_>) {
        if self.is_patient() && execution.values().wait > 0 {
            self.defer(execution);
        }
    }

    #[inline]
    fn is_deferred(&self) -> bool {
        self.clock != Clock::Running
    }

    /// The attempt has been admitted.
    #[inline(never)]
    pub(crate) fn resume(&mut self, execution: &mut Execution<'_>) {
        if self.is_deferred() {
            execution.add_wait(execution.now().since(self.began));
            self.start_at(execution, self.number, execution.now());
        }
    }

    /// Whether the attempt waits under `wait_ms`.
    #[inline]
    pub(crate) fn is_patient(&self) -> bool {
        self.clock == Clock::AfterWait
    }

    /// When the attempt stops waiting to be admitted.
    pub(crate) fn wait_end(&self, execution: &Execution<'_>) -> Time {
        match self.is_patient() {
            true => {
                (self.began + execution.wait_left()).min(self.at()).min(last_deadline(execution))
            }
            false => self.at(),
        }
    }

    /// The same for a token or the end of a pause, which is of no use if it leaves the body too little time.
    pub(crate) fn latest_start(&self, execution: &Execution<'_>) -> Time {
        let needed =
            execution.config().limits.time_needed.within(self.limit.allowed, execution.now());
        self.wait_end(execution).min(Time(self.limit.deadline.0.saturating_sub(needed.max(1))))
    }

    /// How long the attempt may take once it is admitted, or 0 if it has no timeout.
    #[inline]
    pub(crate) fn length(&self, now: Time) -> Nanos {
        match self.at() {
            Time::NEVER => 0,
            at if self.is_deferred() => at.since(now).min(self.limit.allowed),
            at => at.since(now),
        }
    }

    /// The same deadline for an attempt that begins beside this one.
    pub(crate) fn for_hedge(self, now: Time) -> Self {
        Self { began: now, ..self }
    }

    /// Each poll asks again, because a future can outlive the attempt that first polled it.
    #[inline(always)]
    pub(crate) fn follow_enclosing(&mut self, execution: &Execution<'_>) {
        if self.inherited || !context::is_empty() {
            self.follow(execution, context::time_limit());
        }
    }

    #[inline(never)]
    fn follow(&mut self, execution: &Execution<'_>, enclosing: TimeLimit) {
        let own_time = allowed(execution, self.number);
        let deadline = deadline_within(execution, enclosing);
        self.inherited = enclosing.deadline != Time::NEVER && deadline <= self.own;
        self.limit = if !self.inherited {
            TimeLimit::new(self.own, own_time)
        } else if self.own == Time::NEVER {
            enclosing
        } else if had_half_of(execution, enclosing) {
            TimeLimit::new(deadline, deadline.since(execution.began()).min(own_time))
        } else {
            TimeLimit::new(deadline, enclosing.allowed)
        };
    }

    /// Whether `part` is at least half of the time that blame goes by.
    pub(crate) fn is_half(&self, part: Nanos) -> bool {
        is_half_or_more(part, self.limit.allowed)
    }

    /// `is_draining` tells whether an automatic limit has just stopped a queue at the backend.
    pub(crate) fn blame(
        &self,
        execution: &Execution<'_>,
        used: TimeUse,
        is_draining: impl FnOnce() -> bool,
    ) -> Blame {
        let body_had = used.started.map(|started| self.at().since(started + used.queued));
        let is_short = match self.inherited {
            true if self.own == Time::NEVER => return Blame::Caller,
            true => !had_half_of(execution, context::time_limit()),
            false => !self.is_half(timeout(execution, self.number)),
        };
        let is_callers = self.inherited || timeout(execution, self.number) < self.limit.allowed;
        let answer_times = execution.circuit().answer_times();
        let is_calls_own = execution.own(|own| own.timeout).is_some()
            || execution
                .own(|own| own.total_timeout)
                .is_some_and(|total| self.own == execution.began() + total);
        let blame = match body_had {
            // The command's timeout says nothing of what such a call's backend may take.
            Some(had) if is_calls_own && !self.inherited => match is_half_or_more(used.lost, had) {
                true => Blame::Inner,
                false => blame_for_short_time(execution, had - used.lost, self.at()),
            },
            _ if is_short => body_had.map_or(Blame::Caller, |had| {
                blame_for_short_time(execution, had.saturating_sub(used.lost), self.at())
            }),
            _ if self.is_half(used.lost) => Blame::Inner,
            Some(had) if !self.is_half(had) => Blame::Waiting,
            Some(had) if is_callers && answer_times.explain_timeout(had, self.at()) => {
                Blame::Caller
            }
            Some(_) => Blame::Backend,
            None => Blame::Waiting,
        };
        if blame == Blame::Backend && is_draining() { Blame::Waiting } else { blame }
    }

    /// For a body that has ended after `took`, by a timeout of its own that we do not know.
    pub(crate) fn blame_for_foreign_timeout(
        &self,
        execution: &Execution<'_>,
        took: Nanos,
    ) -> Blame {
        match self.is_half(took) {
            true if execution.circuit().answer_times().explain_timeout(took, execution.now()) => {
                Blame::Caller
            }
            true => Blame::Backend,
            false => blame_for_short_time(execution, took, execution.now()),
        }
    }

    pub(crate) fn describe_timeout(&self, execution: &Execution<'_>, blame: Blame) -> Timeout {
        let timeout = timeout(execution, self.number);
        let after = if self.at() < self.own {
            self.at().since(self.began) / MILLISECOND * MILLISECOND
        } else if self.own == execution.began() + total_timeout(execution) {
            total_timeout(execution)
        } else {
            timeout
        };
        let is_default = !execution.values().timeouts.is_set
            && execution
                .own(|own| own.timeout.or(own.total_timeout.filter(|total| *total == after)))
                .is_none()
            && after == commands_timeout(execution, self.number);
        Timeout {
            after,
            is_default,
            inherited: self.inherited,
            charged: blame.is_charged(execution, self.inherited),
        }
    }
}

impl Blame {
    /// Whether the enclosing attempt is free of a timeout with this blame. It is not if the deadline was its own.
    pub(crate) fn is_charged(self, execution: &Execution<'_>, is_inherited: bool) -> bool {
        let is_enclosings = is_inherited && matches!(self, Self::Caller | Self::Unknown);
        self == Self::Inner || execution.has(Features::CIRCUIT) && !is_enclosings
    }
}

/// For a backend that `had` far less time than the command allows. It goes by how long that backend takes to answer.
fn blame_for_short_time(execution: &Execution<'_>, had: Nanos, now: Time) -> Blame {
    let answer_times = execution.circuit().answer_times();
    match answer_times.usual() {
        _ if answer_times.explain_timeout(had, now) => Blame::Caller,
        None if had < LEAST_NEEDED => Blame::Caller,
        Some(usual) if had >= usual.saturating_mul(AMPLE.0).max(AMPLE.1) => Blame::Backend,
        _ => Blame::Unknown,
    }
}

/// No wait of the call's should last beyond this.
pub(crate) fn last_deadline(execution: &Execution<'_>) -> Time {
    let total = if execution.has(Features::TIME_FOR_RETRIES) {
        execution.total_timeout()
    } else {
        total_timeout(execution)
    };
    (execution.began() + total).min(deadline_within(execution, context::time_limit()))
}

#[inline]
fn timeout(execution: &Execution<'_>, number: u32) -> Nanos {
    timeout_with(execution, execution.features(), number)
}

/// The timeout that the attempt has with these `features`.
#[inline]
pub(crate) fn timeout_with(execution: &Execution<'_>, features: Features, number: u32) -> Nanos {
    if !features.has(Features::TIMEOUT) {
        return FOREVER;
    }
    let of_call =
        execution.options().and_then(|options| options.timeout.or(options.values.timeout));
    of_call.unwrap_or_else(|| execution.values().timeouts.of(number))
}

/// The time that blame goes by. A call's own timeouts do not lower it.
#[inline]
fn allowed(execution: &Execution<'_>, number: u32) -> Nanos {
    let total = total_timeout(execution);
    let total = execution
        .own(|own| own.total_timeout)
        .map_or(total, |_| total.max(execution.values().total_timeout));
    timeout(execution, number).max(commands_timeout(execution, number)).min(total)
}

#[inline]
fn commands_timeout(execution: &Execution<'_>, number: u32) -> Nanos {
    if execution.has(Features::TIMEOUT) { execution.values().timeouts.of(number) } else { FOREVER }
}

#[inline]
fn total_timeout(execution: &Execution<'_>) -> Nanos {
    if execution.has(Features::TOTAL_TIMEOUT) { execution.total_timeout() } else { FOREVER }
}

/// A call with a fallback or a stale value ends early enough for the enclosing body to use the answer.
fn deadline_within(execution: &Execution<'_>, enclosing: TimeLimit) -> Time {
    match execution.has(Features::FALLBACK) || execution.has(Features::STALE) {
        true => enclosing.with_margin(execution.began()).inner_deadline,
        false => enclosing.inner_deadline,
    }
}

fn had_half_of(execution: &Execution<'_>, enclosing: TimeLimit) -> bool {
    is_half_or_more(enclosing.deadline.since(execution.began()), enclosing.allowed)
}

fn is_half_or_more(part: Nanos, whole: Nanos) -> bool {
    part >= whole.div_ceil(2)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Settings;
    use crate::context::Frame;

    const MS: Nanos = MILLISECOND;

    fn started(execution: &Execution<'_>, number: u32) -> Deadline {
        let mut deadline = Deadline::UNLIMITED;
        deadline.start(execution, number).unwrap();
        deadline
    }

    #[test]
    fn each_attempt_has_its_own_timeout_within_the_total() {
        let settings = Settings::new().timeout_ms([100, 400]).total_timeout_ms(450);
        let mut execution = Execution::for_test(settings, Features::NONE);
        let began = execution.began();
        assert_eq!(started(&execution, 1).at(), began + 100 * MS);

        execution.set_now(began + 100 * MS);
        let second = started(&execution, 2);
        assert_eq!(second.at(), began + 450 * MS);
        assert_eq!(second.describe_timeout(&execution, Blame::Backend).after, 450 * MS);

        execution.set_now(began + 450 * MS);
        assert_eq!({ Deadline::UNLIMITED }.start(&execution, 3), Err(Stop::TimedOut));
    }

    #[tokio::test(start_paused = true)]
    async fn an_enclosing_deadline_holds_only_inside_its_attempt() {
        let execution = Execution::for_test(Settings::new().timeout_ms(1000), Features::NONE);
        let began = execution.began();
        let nearly_over = Frame::no_attempt(TimeLimit::new(began + 10 * MS, 100 * MS));
        let (mut deadline, _) = context::inside_attempt(
            || nearly_over,
            || {
                let execution =
                    Execution::for_test(Settings::new().timeout_ms(1000), Features::NONE);
                let (deadline, began) = (started(&execution, 1), execution.began());
                let used = TimeUse { started: Some(began), ..TimeUse::default() };
                assert_eq!(deadline.at(), began + 10 * MS);
                assert_eq!(deadline.blame(&execution, used, || false), Blame::Caller);
                deadline
            },
        );
        deadline.follow_enclosing(&execution);
        assert_eq!((deadline.at(), deadline.is_inherited()), (began + 1000 * MS, false));
    }

    #[test]
    fn the_backend_is_to_blame_only_if_it_had_half_of_the_time() {
        let execution = Execution::for_test(Settings::new().timeout_ms(100), Features::NONE);
        for (start, lost, queued, is_draining, blame) in [
            (Some(50), 49, 0, false, Blame::Backend),
            (Some(51), 0, 0, false, Blame::Waiting),
            (Some(30), 0, 30, false, Blame::Waiting),
            (None, 0, 0, false, Blame::Waiting),
            (Some(0), 0, 0, true, Blame::Waiting),
            (Some(0), 50, 0, false, Blame::Inner),
        ] {
            let body = start.map(|start| execution.began() + start * MS);
            let used = TimeUse { started: body, lost: lost * MS, queued: queued * MS };
            assert_eq!(
                started(&execution, 1).blame(&execution, used, || is_draining),
                blame,
                "{start:?}"
            );
        }
    }
}
