//! Polls an attempt and its hedge.

use std::panic::{RefUnwindSafe, UnwindSafe};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use super::inline::poll_body;
use crate::base::clock;
use crate::base::time::Time;
use crate::base::timer::Timer;
use crate::call::lifecycle::Call;
use crate::call::result::attempt_result::{AttemptResult, Stop};
use crate::call::result::last_outcome::Release;
use crate::call::waiter::Waiter;

pin_project_lite::pin_project! {
    /// The bodies of a hedged call.
    pub struct Race<F> {
        #[pin]
        first: Option<F>,
        #[pin]
        hedge: Option<F>,
        times: Times,
    }
}

struct Times {
    timer: Timer,
    hedge_at: Time,
    /// Of an attempt that has not been polled yet. It is as good as a new reading of the clock.
    start: Option<Time>,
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
            times: Times { timer: Timer::default(), hedge_at: Time::NEVER, start: None },
        }
    }

    /// Takes the body that [`race`] has asked for.
    #[inline]
    pub fn enter(self: Pin<&mut Self>, body: F) {
        let race = self.project();
        let mut slot = if race.first.is_none() { race.first } else { race.hedge };
        slot.set(Some(body));
    }
}

/// Gives the next attempt that ends, which is then the current one. `None` asks for a body, for
/// an attempt that has just been admitted.
#[inline]
pub fn race<'c, 'a, F: Future, H: Release>(
    call: &'c mut Call<'a>,
    last: &'c mut H,
    race: Pin<&'c mut Race<F>>,
) -> RaceFuture<'c, 'a, F, H> {
    RaceFuture { call, last, race }
}

/// The future of [`race`].
pub struct RaceFuture<'c, 'a, F, H> {
    call: &'c mut Call<'a>,
    last: &'c mut H,
    race: Pin<&'c mut Race<F>>,
}

impl<F, H> UnwindSafe for RaceFuture<'_, '_, F, H> {}
impl<F, H> RefUnwindSafe for RaceFuture<'_, '_, F, H> {}

impl<F: Future, H: Release> Future for RaceFuture<'_, '_, F, H> {
    type Output = Option<AttemptResult<F::Output>>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let Self { call, last, race } = self.get_mut();
        let race = race.as_mut().project();
        let (mut bodies, mut output) = ([race.first, race.hedge], None);
        let event = if bodies.iter().all(|body| body.is_none()) {
            poll_admission(call, *last, race.times, cx)
        } else {
            let poll = &mut |is_hedge: bool, cx: &mut Context<'_>| {
                let body = bodies[usize::from(is_hedge)].as_mut().as_pin_mut();
                body.map_or(Poll::Pending, |body| {
                    body.poll(cx).map(|returned| output = Some(returned))
                })
            };
            poll_attempts(call, race.times, poll, cx)
        };
        Poll::Ready(match ready!(event) {
            Event::Admitted => None,
            Event::Ended { is_hedge } => {
                bodies[usize::from(is_hedge)].set(None);
                Some(output.into())
            }
        })
    }
}

enum Event {
    Admitted,
    Ended { is_hedge: bool },
}

#[inline(never)]
fn poll_admission(
    call: &mut Call<'_>,
    last: &mut dyn Release,
    times: &mut Times,
    cx: &mut Context<'_>,
) -> Poll<Event> {
    if !ready!(call.poll_start(last, &mut Waiter::Task(&mut times.timer, cx))) {
        return Poll::Ready(Event::Ended { is_hedge: false });
    }
    let (hedge_at, now) = call.plan_hedge();
    (times.hedge_at, times.start) = (hedge_at, Some(now));
    Poll::Ready(Event::Admitted)
}

/// `poll` polls the hedge's body or the first attempt's.
#[inline(never)]
fn poll_attempts(
    call: &mut Call<'_>,
    times: &mut Times,
    poll: &mut dyn FnMut(bool, &mut Context<'_>) -> Poll<()>,
    cx: &mut Context<'_>,
) -> Poll<Event> {
    let mut now = times.start.take().unwrap_or_else(clock::now);
    loop {
        let mut delay_ends = Time::NEVER;
        for _ in 0..call.running_attempts() {
            // The first attempt goes first, and so wins a tie.
            let is_hedge = call.swap_attempts();
            let polled = match call.fault_at(now) {
                Ok(None) => poll_body(call, &mut |cx| poll(is_hedge, cx), cx),
                Ok(Some(until)) => {
                    delay_ends = delay_ends.min(until);
                    Poll::Pending
                }
                Err(stop) => {
                    call.stop(stop);
                    Poll::Ready(())
                }
            };
            match polled {
                Poll::Pending if now < call.deadline().at() => continue,
                Poll::Pending => call.stop(Stop::TimedOut),
                Poll::Ready(()) => {}
            }
            return Poll::Ready(Event::Ended { is_hedge });
        }
        if now >= times.hedge_at {
            times.hedge_at = Time::NEVER;
            if call.start_hedge(now) {
                times.start = Some(now);
                return Poll::Ready(Event::Admitted);
            }
        }
        let due = call.deadline().at().min(times.hedge_at).min(delay_ends);
        call.prepare_to_wait();
        ready!(times.timer.poll(due, cx));
        now = clock::now().max(due);
    }
}
