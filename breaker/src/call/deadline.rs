//! How much time an attempt has, and who is to blame when it runs out.

use super::{Call, Stage, Stop};
use crate::base::time::{FOREVER, MILLISECOND, Nanos, Time};
use crate::context::{self, TimeLimit};
use crate::error::Timeout;
use crate::settings::Features;

/// Who used up the time of an attempt.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Blame {
    Backend,
    /// The enclosing attempt left the call less than half of its time, or less than answers take.
    Enclosing,
    /// Inner calls lost half of it, and have been charged.
    Inner,
    /// Our own waits, also those of inner calls, left the body less than half of it. Or
    /// it stood in a queue at the backend that an automatic limit has since put an end to.
    Waiting,
}

#[derive(Clone, Copy)]
pub(super) struct AttemptTime {
    /// By the command's timeouts alone.
    own_deadline: Time,
    /// What the calls inside the attempt are held to.
    pub(super) limit: TimeLimit,
    /// The limit is that of an enclosing attempt.
    pub(super) inherited: bool,
}

impl AttemptTime {
    pub(super) const UNLIMITED: Self =
        Self { own_deadline: Time::NEVER, limit: TimeLimit::NONE, inherited: false };

    /// An attempt with no timeout of its own never times out, whatever encloses it.
    #[inline]
    pub(super) fn deadline(&self) -> Time {
        if self.own_deadline == Time::NEVER { Time::NEVER } else { self.limit.deadline }
    }
}

impl Call<'_> {
    #[inline]
    fn timeout(&self) -> Nanos {
        if self.has(Features::TIMEOUT) {
            self.values().timeouts.of(self.attempt.number)
        } else {
            FOREVER
        }
    }

    #[inline]
    fn total_timeout(&self) -> Nanos {
        if self.has(Features::TOTAL_TIMEOUT) { self.values().total_timeout } else { FOREVER }
    }

    #[inline]
    fn own_time(&self) -> Nanos {
        self.timeout().min(self.total_timeout())
    }

    /// A call with a fallback or a stale value ends early enough for the enclosing body to use the answer.
    fn deadline_within(&self, enclosing: TimeLimit) -> Time {
        match self.has(Features::FALLBACK) || self.has(Features::STALE) {
            true => enclosing.with_margin(self.began).inner_deadline,
            false => enclosing.inner_deadline,
        }
    }

    /// No wait of the call's should last beyond this.
    pub(super) fn last_deadline(&self) -> Time {
        (self.began + self.total_timeout()).min(self.deadline_within(context::time_limit()))
    }

    /// The attempt's time runs from here.
    #[inline]
    pub(super) fn set_deadline(&mut self) -> Result<(), Stop> {
        self.attempt.began = self.now;
        self.attempt.time.own_deadline =
            (self.now + self.timeout()).min(self.began + self.total_timeout());
        self.follow_enclosing_deadline();
        // A new call gets one poll even with no time left, since a ready result wins a tie.
        let too_late = self.now >= self.attempt.time.deadline() && self.now > self.began;
        if too_late { Err(Stop::TimedOut) } else { Ok(()) }
    }

    /// Each poll asks again, because a future can outlive the attempt that first polled it.
    #[inline]
    pub(super) fn follow_enclosing_deadline(&mut self) {
        let (own, enclosing) = (self.attempt.time.own_deadline, context::time_limit());
        let inherited =
            if enclosing.deadline == Time::NEVER { None } else { self.inherit(enclosing) };
        self.attempt.time.inherited = inherited.is_some();
        self.attempt.time.limit = inherited.unwrap_or_else(|| TimeLimit::new(own, self.own_time()));
    }

    #[inline(never)]
    fn inherit(&self, enclosing: TimeLimit) -> Option<TimeLimit> {
        let (own, deadline) = (self.attempt.time.own_deadline, self.deadline_within(enclosing));
        if own == Time::NEVER {
            return Some(enclosing);
        }
        let allowed = match self.had_half_of(enclosing) {
            true => deadline.since(self.began).min(self.own_time()),
            false => enclosing.allowed,
        };
        (deadline <= own).then_some(TimeLimit::new(deadline, allowed))
    }

    fn had_half_of(&self, enclosing: TimeLimit) -> bool {
        is_half_or_more(enclosing.deadline.since(self.began), enclosing.allowed)
    }

    pub(super) fn inner_calls_lost_half(&self) -> bool {
        is_half_or_more(self.time_lost(), self.attempt.time.limit.allowed)
    }

    pub(super) fn blame(&self) -> Blame {
        let time = &self.attempt.time;
        let body_had = time.deadline().since(self.attempt.started + self.time_in_inner_queues());
        if time.inherited
            && (time.own_deadline == Time::NEVER || !self.had_half_of(context::time_limit()))
        {
            Blame::Enclosing
        } else if self.inner_calls_lost_half() {
            Blame::Inner
        } else if self.stage != Stage::Running || !is_half_or_more(body_had, time.limit.allowed) {
            Blame::Waiting
        } else if time.inherited
            && self.config.limits.late_answers.explain_timeout(body_had, time.deadline())
        {
            Blame::Enclosing
        } else if self.backend_is_draining(time.deadline()) {
            Blame::Waiting
        } else {
            Blame::Backend
        }
    }

    pub(super) fn describe_timeout(&self, blame: Blame) -> Timeout {
        let time = &self.attempt.time;
        let after = if time.deadline() < time.own_deadline {
            time.deadline().since(self.attempt.began) / MILLISECOND * MILLISECOND
        } else if time.own_deadline == self.began + self.total_timeout() {
            self.total_timeout()
        } else {
            self.timeout()
        };
        let is_default = !self.values().timeouts.is_set && after == self.timeout();
        Timeout { after, is_default, inherited: time.inherited, charged: self.answers_for(blame) }
    }

    /// Whether the enclosing attempt is free of a timeout with this blame.
    pub(super) fn answers_for(&self, blame: Blame) -> bool {
        blame == Blame::Inner || self.has(Features::CIRCUIT) && blame != Blame::Enclosing
    }
}

fn is_half_or_more(part: Nanos, whole: Nanos) -> bool {
    part >= whole.div_ceil(2)
}
