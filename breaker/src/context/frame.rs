//! A running attempt, as the code inside it sees it.

use std::cell::Cell;
use std::time::Duration;

use super::inner_stats::SharedInnerStats;
use crate::base::clock;
use crate::base::priority::Priority;
use crate::base::time::{FOREVER, MILLISECOND, Nanos, Time};
use crate::limit::Resource;

pub(crate) struct Frame {
    /// The id of its command, or 0 for a health check. A batch has that of one of its callers.
    pub(crate) command: u32,
    /// From 1, or 0 for a health check or a batch, which is no attempt to the user.
    pub(crate) number: u32,
    pub(crate) remaining: u32,
    pub(crate) time: TimeLimit,
    /// False for a body that runs to its end, whose inner calls must not fail because its caller has left.
    pub(crate) lends_deadline: bool,
    pub(crate) priority: Priority,
    /// The permits of its bulkhead and its pool, and the right to fill an entry of the request cache.
    pub(crate) held: [Option<Resource>; 4],
    /// The id of the circuit that it probes, or 0.
    pub(crate) probing: usize,
    /// The attempts that limits rejected before this one. They would have made the same inner calls.
    pub(crate) rejections: u32,
    /// After this long in a queue, an inner call gives way.
    pub(crate) inner_wait: Nanos,
    pub(crate) inner: SharedInnerStats,
}

impl Frame {
    pub(crate) fn no_attempt(time: TimeLimit) -> Self {
        Self {
            command: 0,
            number: 0,
            remaining: 0,
            time,
            lends_deadline: true,
            priority: Priority::Normal,
            held: [None; 4],
            probing: 0,
            rejections: 0,
            inner_wait: FOREVER,
            inner: SharedInnerStats::default(),
        }
    }

    pub(crate) fn is_attempt(&self) -> bool {
        self.number > 0
    }

    /// What the calls inside it are held to.
    #[inline]
    pub(super) fn inner_limit(&self) -> TimeLimit {
        if self.lends_deadline { self.time } else { TimeLimit::NONE }
    }

    pub(super) fn share(&mut self) -> Self {
        Self { inner: self.inner.share(), ..*self }
    }
}

/// The nearest deadline around some code.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TimeLimit {
    pub(crate) deadline: Time,
    /// When inner attempts end. It is earlier where their answer has to reach another task in time.
    pub(crate) inner_deadline: Time,
    /// The time of the attempt whose deadline it is. Blame goes by shares of this.
    pub(crate) allowed: Nanos,
}

impl TimeLimit {
    pub(crate) const NONE: Self = Self::new(Time::NEVER, FOREVER);

    pub(crate) const fn new(deadline: Time, allowed: Nanos) -> Self {
        Self { deadline, inner_deadline: deadline, allowed }
    }

    /// Keeps back a twentieth of the time from `now` on, and two ticks of the timer if it can.
    pub(crate) fn with_margin(self, now: Time) -> Self {
        if self.deadline == Time::NEVER {
            return self;
        }
        let left = self.inner_deadline.since(now);
        let margin = (left / 20).max((left / 4).min(2 * MILLISECOND));
        Self { inner_deadline: Time(self.inner_deadline.0 - margin), ..self }
    }
}

/// The attempt that is running this code, or `None` outside the body of a command.
///
/// In a rule such as `classify`, `on` or `delay_from`, it is the attempt that is being judged. Under nested commands it
/// is the innermost one's. It does not follow `tokio::spawn`.
///
/// ```
/// #[breaker::retry(max_attempts = 3, delay_ms = 0)]
/// fn mirror() -> Result<&'static str, String> {
///     match breaker::attempt().unwrap().number() {
///         1 => Err("the primary is down".into()),
///         _ => Ok("backup"),
///     }
/// }
/// assert_eq!(mirror().unwrap(), "backup");
/// ```
pub fn attempt() -> Option<Attempt> {
    let judged = JUDGED.get().filter(|(_, depth)| *depth == super::around(|frames| frames.len()));
    judged.map(|(attempt, _)| attempt).or_else(|| {
        super::around(|frames| {
            let &Frame { number, remaining, time, .. } =
                frames.last().filter(|frame| frame.is_attempt())?;
            Some(Attempt { number, remaining, deadline: time.deadline })
        })
    })
}

thread_local! {
    /// The attempt whose rules run now, and the number of attempts around them. A rule never waits.
    static JUDGED: Cell<Option<(Attempt, usize)>> = const { Cell::new(None) };
}

/// The number of attempts around the rule that runs now, if one does.
pub(super) fn judged_at() -> Option<usize> {
    JUDGED.get().map(|(_, depth)| depth)
}

/// Shows an attempt that has ended to its rules, without making the calls inside them a part of it.
pub(crate) struct Judging(Option<(Attempt, usize)>);

impl Judging {
    pub(crate) fn begin(number: u32, remaining: u32, deadline: Time) -> Self {
        let depth = super::around(|frames| frames.len());
        Self(JUDGED.replace(Some((Attempt { number, remaining, deadline }, depth))))
    }
}

impl Drop for Judging {
    fn drop(&mut self) {
        JUDGED.set(self.0);
    }
}

/// One attempt of a call, as [`attempt`] returns it.
#[derive(Clone, Copy, Debug)]
pub struct Attempt {
    number: u32,
    remaining: u32,
    deadline: Time,
}

impl Attempt {
    /// Its number, from 1.
    pub fn number(&self) -> u32 {
        self.number
    }

    /// How many more attempts `max_attempts` allows after this one.
    pub fn remaining(&self) -> u32 {
        self.remaining
    }

    /// The time to the nearest deadline: the attempt's, the call's or an enclosing command's.
    /// `None` if there is none.
    pub fn time_left(&self) -> Option<Duration> {
        (self.deadline != Time::NEVER)
            .then(|| Duration::from_nanos(self.deadline.since(clock::now())))
    }
}
