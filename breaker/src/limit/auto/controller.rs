//! Decides whether there is a limit. It is handed the time.

use super::backend::{Backend, SILENCE};
use super::round::Round;
use super::steer::Steering;
use super::waiting::Waiting;
use super::{End, Sample, overload};
use crate::base::priority::Priority;
use crate::base::time::{Nanos, Time, from_seconds, seconds};
use crate::limit::WaitLimits;

/// A limit is lifted after this many timeouts in which no call found it full, or this many in which none was lost.
const CALM: f64 = 4.0;
const NO_LOSS: f64 = 2.5;
/// So is one under which no body has ended for this many, since bodies with no timeout could hold it for good.
/// A body of that age no longer counts.
const STUCK: f64 = 2.0;
/// A limit also refuses calls that would pass the backend's queue. It must promise this multiple of their share,
/// unless that share is so small that a trial costs little.
const PROMISE: f64 = 1.25;
const FEW_QUICK: f64 = 0.25;
/// One that serves less than their share, by more than noise, is lifted and not tried for this many timeouts.
const NOISE: f64 = 0.03;
const NEXT_TRIAL: f64 = 60.0;
/// With answers that take this share of the timeout, a call that has waited for one of them may well time out.
const SLOW: f64 = 0.4;
/// After a limit that was a mistake, its waiters get this many timeouts to pass.
const CATCH_UP: f64 = 2.0;
/// The usual calls are known after this many timeouts.
const SETTLED: f64 = 4.0;

struct Limiting {
    cause: &'static str,
    steering: Steering,
    waiting: Waiting,
    last_full: f64,
    /// The share of calls that would be answered with no limit.
    quick_share: f64,
}

#[derive(Default)]
pub(crate) struct Controller {
    backend: Backend,
    limiting: Option<Limiting>,
    /// Until this time, a limit is set only if less than this share of the calls is answered without one.
    held_off: (f64, f64),
    /// When the backend should have worked off what it was sent before the limit, or what a wrong limit has held up.
    backlog_until: f64,
    /// The calls are requests that this process serves.
    pub(crate) is_server: bool,
}

impl Controller {
    pub(super) fn new(now: Time) -> Self {
        Self { backend: Backend::new(now), ..Self::default() }
    }

    /// The limit, and why there is one.
    pub(crate) fn limit(&self) -> Option<(u32, &'static str)> {
        let Limiting { steering, cause, .. } = self.limiting.as_ref()?;
        Some((if self.pause().is_some() { 0 } else { steering.limit() }, cause))
    }

    fn pause(&self) -> Option<f64> {
        self.limiting.as_ref()?.steering.trickle.pause(&self.backend)
    }

    /// Whether it has seen calls for long enough to know the usual ones.
    pub(crate) fn is_settled(&self) -> bool {
        self.backend.now > SETTLED * self.backend.timeout()
    }

    /// Whether timeouts are to be expected, because the backend is working off a backlog.
    pub(crate) fn is_draining(&self, now: Time) -> bool {
        self.backend.time(now) < self.backlog_until
    }

    /// Whether it has a limit for a backend that has stopped answering.
    pub(crate) fn is_silent(&self) -> bool {
        self.limiting.is_some() && self.backend.is_silent()
    }

    /// The oldest waiters have too little time left to find out whether a backend is back, or is only slow.
    pub(super) fn serves_newest_first(&self) -> bool {
        let is_slow = self.backend.latency > SLOW * self.backend.timeout();
        self.is_silent()
            || self.limiting.as_ref().is_some_and(|it| is_slow && !it.steering.has_helped)
    }

    /// Whether it has a limit for a backend that was silent at some time since then.
    pub(crate) fn has_paused_since(&self, time: Time) -> bool {
        self.is_silent() || self.limiting.is_some() && time < self.backend.silence_ended
    }

    /// Whether answers take over half of a circuit's `window`, which may then hold none, and still come.
    pub(crate) fn answers_outside(&self, window: Nanos) -> bool {
        let Backend { usual, now, last_answer, .. } = &self.backend;
        usual.baseline > seconds(window / 2) && *last_answer > (now - usual.baseline).max(0.0)
    }

    /// Whether it has a limit that has long not been needed.
    pub(super) fn is_calm(&self, now: Option<Time>) -> bool {
        let now = now.map_or(self.backend.now, |now| self.backend.time(now));
        self.limiting.as_ref().is_some_and(|it| now - it.last_full > CALM * self.backend.timeout())
    }

    /// For a call that is `allowed` so much time, if there is a limit.
    pub(crate) fn wait_limits(&self, allowed: Nanos) -> Option<WaitLimits> {
        let Limiting { waiting, .. } = self.limiting.as_ref()?;
        Some(WaitLimits {
            time_needed: from_seconds(waiting.time_needed(&self.backend)),
            longest: waiting.longest(seconds(allowed), &self.backend).map(from_seconds),
            timeout: from_seconds(self.backend.timeout()),
        })
    }

    /// A waiter has to tell it after this time that it still waits.
    pub(crate) fn time_until_look(&self) -> Nanos {
        from_seconds(self.pause().unwrap_or(STUCK * self.backend.timeout()))
    }

    pub(super) fn advance(&mut self, now: Time, queued: impl FnOnce() -> u64) {
        let busy = self.backend.advance(now);
        self.lift_if_useless(busy, queued);
        let Backend { bodies, timeout, usual, clock, .. } = &mut self.backend;
        bodies.give_up_after(STUCK * timeout.generous(usual.baseline), *clock);
    }

    fn lift_if_useless(&mut self, busy: f64, queued: impl FnOnce() -> u64) {
        let Some(Limiting { waiting, .. }) = &mut self.limiting else { return };
        let backend = &self.backend;
        waiting.advance(busy, backend, backend.now < self.backlog_until, queued);
        let (timeout, quiet) = (backend.timeout(), backend.now - backend.last_end);
        if waiting.lossless > NO_LOSS && !waiting.queue_grows() {
            self.lift_as_needless();
        } else if quiet.min(backend.mean_age()) >= STUCK * timeout {
            self.held_off = (backend.now + NEXT_TRIAL * timeout, 0.0);
            self.lift();
        }
    }

    /// The bodies that it counts as running, and those that it has given up.
    pub(super) fn bodies(&self) -> (u32, u32) {
        (self.backend.running(), self.backend.bodies.given_up)
    }

    /// The traffic of now becomes the usual one, or it would pass for a surge again.
    fn lift_as_needless(&mut self) {
        if let Some(Limiting { waiting, .. }) = &self.limiting {
            self.backend.usual.rate = waiting.arrival_rate.unwrap_or(self.backend.usual.rate);
        }
        self.lift();
    }

    fn lift(&mut self) {
        if self.limiting.take().is_some() {
            let backend = &mut self.backend;
            self.backlog_until = 0.0;
            backend.timeout.forget_patience();
            (backend.recent_answers, backend.recent_timeouts) = (0.0, 0.0);
            (backend.round, backend.usual.round_began) = (Round::default(), backend.now);
        }
    }

    /// A call that is `allowed` so much time has come, whether or not it will start.
    pub(crate) fn arrive(&mut self, allowed: Nanos, priority: Priority) {
        self.backend.timeout.add_allowed(allowed);
        if let Some(Limiting { waiting, steering, .. }) = &mut self.limiting {
            waiting.period.arrivals += 1.0;
            steering.reserve.arrive(priority, &self.backend);
        }
    }

    /// A call has found no free permit. It tells again while it waits.
    pub(crate) fn full(&mut self) {
        if self.is_calm(None) {
            self.lift();
        }
        if let Some(limiting) = &mut self.limiting {
            (limiting.last_full, self.backend.round.was_full) = (self.backend.now, true);
        }
    }

    pub(crate) fn start(&mut self, started: Time, found_full: bool, is_probe: bool) {
        self.backend.start(started);
        self.backend.latest.starts += 1.0;
        let is_calm = self.is_calm(None);
        match &mut self.limiting {
            // An open circuit says nothing of the load, so the limit outlasts it.
            Some(limiting) if is_probe => limiting.last_full = self.backend.now,
            Some(_) if found_full => self.full(),
            _ if is_calm => self.lift(),
            _ => {}
        }
        let Some(Limiting { waiting, .. }) = &mut self.limiting else { return self.watch() };
        waiting.period.served += 1.0;
    }

    /// It is no new call. A backend that hangs gets a hedge for each, which must not pass for a surge.
    pub(crate) fn start_hedge(&mut self, started: Time) {
        self.backend.start(started);
    }

    pub(crate) fn end(&mut self, sample: &Sample) {
        let mut end = self.backend.end(sample, self.limiting.is_some());
        let (backend, took) = (&mut self.backend, seconds(sample.took));
        if sample.inner_is_limited || backend.queued_inside_beyond_work > 0.0 {
            // That limit is nearer to the backend, and spares the calls that go elsewhere.
            self.held_off = (backend.now + CALM * backend.timeout(), 0.0);
            return self.lift();
        }
        let Some(Limiting { steering, waiting, quick_share, .. }) = &mut self.limiting else {
            backend.round.add(end, took);
            backend.hangs.follow_a_queue = false;
            let (running, timeout) = (backend.running().into(), backend.timeout());
            if backend.usual.learn(&backend.round, running, timeout, backend.now) {
                backend.last_round = std::mem::take(&mut backend.round);
                if backend.last_round.timeouts == 0.0 {
                    backend.timeout.forget_patience();
                }
            }
            return self.watch();
        };
        let shows_silence = took >= SILENCE * backend.timeout() && backend.is_silent();
        if waiting.add_end(sample, end, backend) && !shows_silence {
            end = End::Unknown;
        }
        steering.add(end, took, backend, waiting);
        let only_hang = backend.hangs.are_many && backend.answers_are_usual();
        if only_hang && steering.is_unsettled() && !overload::answers_queue(backend) {
            self.lift();
        } else if steering.is_mistake {
            let (now, timeout) = (backend.now, backend.timeout());
            self.lift_as_needless();
            (self.held_off, self.backlog_until) = ((now + CATCH_UP * timeout, 0.0), now + timeout);
        } else if let Some(share) =
            waiting.answered_share().filter(|share| share + NOISE < *quick_share)
        {
            self.held_off = (backend.now + NEXT_TRIAL * backend.timeout(), share / PROMISE);
            self.lift();
        }
    }

    fn watch(&mut self) {
        if (self.is_server || self.backend.hangs.are_many)
            && !overload::answers_queue(&self.backend)
        {
            return;
        }
        let Some((cause, backlog)) = overload::find(&self.backend) else { return };
        let (quick_share, backend) = (self.backend.latest.quick_share(), &mut self.backend);
        let helps_below = match self.held_off {
            (until, share) if backend.now < until => share,
            _ => FEW_QUICK.max(backend.latest.kept_up_share() / PROMISE),
        };
        if quick_share < helps_below {
            let (steering, waiting) = (Steering::new(backend), Waiting::new(backend));
            let last_full = backend.now;
            self.limiting = Some(Limiting { cause, steering, waiting, last_full, quick_share });
            self.backlog_until = backend.now + backlog;
            backend.round = Round::default();
        } else if backend.now >= self.held_off.0 {
            // The shares are noisy, so asking at every call would soon give a yes.
            self.held_off = (backend.now + backend.timeout(), FEW_QUICK);
        }
    }
}
