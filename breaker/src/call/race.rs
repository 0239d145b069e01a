//! Polls an attempt and its hedge.

use std::panic::{RefUnwindSafe, UnwindSafe};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use super::earlier::Release;
use super::waiter::Waiter;
use super::{AttemptResult, Call, Stop};
use crate::base::time::Time;
use crate::base::timer::Timer;
use crate::base::{clock, unwind};

pin_project_lite::pin_project! {
    /// The bodies of a hedged call.
    pub struct Race<F> {
        #[pin]
        first: Option<F>,
        #[pin]
        hedge: Option<F>,
        timer: Timer,
        hedge_at: Time,
        // The call's clock is as good as a new reading.
        just_started: bool,
    }
}

impl<F> UnwindSafe for Race<F> {}
impl<F> RefUnwindSafe for Race<F> {}

impl<F> Race<F> {
    /// It has no bodies yet.
    #[inline]
    #[allow(clippy::new_without_default)]
    pub fn new() -> Self {
        Self {
            first: None,
            hedge: None,
            timer: Timer::default(),
            hedge_at: Time::NEVER,
            just_started: false,
        }
    }

    /// Takes the body that [`Call::race`] has asked for.
    #[inline]
    pub fn enter(self: Pin<&mut Self>, body: F) {
        let race = self.project();
        let mut slot = if race.first.is_none() { race.first } else { race.hedge };
        slot.set(Some(body));
    }
}

impl<'a> Call<'a> {
    /// Gives the next attempt that ends, which is then the current one. `None` asks for a body, for
    /// an attempt that has just been admitted.
    #[inline]
    pub fn race<'c, F: Future, H: Release>(
        &'c mut self,
        earlier: &'c mut H,
        race: Pin<&'c mut Race<F>>,
    ) -> Racing<'c, 'a, F, H> {
        Racing { call: self, earlier, race }
    }

    fn poll_race<F: Future>(
        &mut self,
        earlier: &mut dyn Release,
        race: Pin<&mut Race<F>>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<AttemptResult<F::Output>>> {
        let mut race = race.project();
        if race.first.is_none() && race.hedge.is_none() {
            let admitted = ready!(self.poll_start(earlier, &mut Waiter::Task(race.timer, cx)));
            if admitted.is_ok() {
                (*race.hedge_at, *race.just_started) = (self.plan_hedge(), true);
            }
            return Poll::Ready(admitted.err().map(AttemptResult::stopped));
        }
        let mut now = if std::mem::take(race.just_started) { self.now } else { clock::now() };
        loop {
            let mut delay_ends = Time::NEVER;
            for _ in 0..=usize::from(self.has_other_attempt()) {
                // The first attempt goes first, and so wins a tie.
                self.swap_attempts();
                self.follow_enclosing_deadline();
                let mut slot =
                    if self.attempt.is_hedge { race.hedge.as_mut() } else { race.first.as_mut() };
                let Some(body) = slot.as_mut().as_pin_mut() else { continue };
                let polled = match self.fault_at(now) {
                    Ok(None) => self
                        .inside(|| unwind::poll_caught(body, cx))
                        .map(AttemptResult::from_caught),
                    Ok(Some(until)) => {
                        delay_ends = delay_ends.min(until);
                        Poll::Pending
                    }
                    Err(stop) => Poll::Ready(AttemptResult::stopped(stop)),
                };
                let ended = match polled {
                    Poll::Ready(ended) => ended,
                    Poll::Pending if now >= self.attempt.time.deadline() => {
                        AttemptResult::stopped(Stop::TimedOut)
                    }
                    Poll::Pending => continue,
                };
                slot.set(None);
                return Poll::Ready(Some(ended));
            }
            if now >= *race.hedge_at {
                (*race.hedge_at, *race.just_started) = (Time::NEVER, true);
                if self.start_hedge(now) {
                    return Poll::Ready(None);
                }
                *race.just_started = false;
            }
            let due = self.attempt.time.deadline().min(*race.hedge_at).min(delay_ends);
            self.prepare_to_wait();
            ready!(race.timer.poll(due, cx));
            now = clock::now().max(due);
        }
    }
}

/// The future of [`Call::race`].
pub struct Racing<'c, 'a, F, H> {
    call: &'c mut Call<'a>,
    earlier: &'c mut H,
    race: Pin<&'c mut Race<F>>,
}

impl<F, H> UnwindSafe for Racing<'_, '_, F, H> {}
impl<F, H> RefUnwindSafe for Racing<'_, '_, F, H> {}

impl<F: Future, H: Release> Future for Racing<'_, '_, F, H> {
    type Output = Option<AttemptResult<F::Output>>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let Self { call, earlier, race } = self.get_mut();
        call.poll_race(*earlier, race.as_mut(), cx)
    }
}
