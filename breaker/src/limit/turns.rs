//! Callers that take turns at something that comes with time: a token, or the end of an open circuit or a pause.
//!
//! Only the first of them watches for it. The others look now and then, in case the first is no longer polled.

use std::task::{Context, Poll, Waker};

use super::queue::Queue;
use crate::base::priority::Priority;
use crate::base::sync::Mutex;
use crate::base::time::{MILLISECOND, Nanos, SECOND, Time};

/// The first loses its place if it is this late, until it is polled again.
const GRACE: Nanos = 100 * MILLISECOND;
/// The others look this often, but all of them together at most once in the second time.
const LOOKS: (Nanos, Nanos) = (SECOND, MILLISECOND / 10);

struct Waiter {
    cost: u32,
    is_woken: bool,
    waker: Option<Waker>,
}

#[derive(Default)]
struct State {
    waiters: Queue<Waiter>,
    /// Both are of the waiters of each priority.
    counts: [u32; Priority::ALL.len()],
    costs: [u64; Priority::ALL.len()],
    /// By when the first will have been polled.
    due: u64,
}

impl State {
    fn insert(&mut self, spot: &Spot) {
        self.counts[spot.priority as usize] += 1;
        self.costs[spot.priority as usize] += u64::from(spot.cost);
        self.waiters.put(spot.ticket, Waiter { cost: spot.cost, is_woken: false, waker: None });
    }

    fn remove(&mut self, ticket: u64) -> Option<Waiter> {
        let waiter = self.waiters.remove(ticket)?;
        let priority = Queue::<()>::priority_of(ticket) as usize;
        self.counts[priority] -= 1;
        self.costs[priority] -= u64::from(waiter.cost);
        Some(waiter)
    }

    /// Gives the waker, to be woken once no lock is held.
    fn wake_first(&mut self, now: Time) -> Option<Waker> {
        let first = self.waiters.get_mut(self.waiters.next(false)?)?;
        (self.due, first.is_woken) = (now.0, true);
        first.waker.take()
    }

    fn cost_of(&self, priorities: impl Iterator<Item = Priority>) -> u64 {
        priorities.map(|priority| self.costs[priority as usize]).sum()
    }
}

/// A waiter's place. It must be given to [`Turns::leave`].
pub(crate) struct Spot {
    ticket: u64,
    priority: Priority,
    cost: u32,
}

pub(crate) enum Turn {
    First,
    /// With the least that those ahead of it cost.
    Behind {
        ahead: u64,
        next_look: Time,
    },
}

#[derive(Default)]
pub(crate) struct Turns(Mutex<State>);

impl Turns {
    /// What all those cost whom a new caller would stand behind.
    pub(crate) fn ahead_of(&self, priority: Priority) -> u64 {
        self.0.lock().cost_of(priority.higher().chain([priority]))
    }

    /// How many have this `priority` or a higher one.
    pub(crate) fn count_from(&self, priority: Priority) -> u64 {
        let counts = self.0.lock().counts;
        priority.higher().chain([priority]).map(|it| u64::from(counts[it as usize])).sum()
    }

    pub(crate) fn join(&self, priority: Priority, cost: u32) -> Spot {
        let mut state = self.0.lock();
        let spot = Spot { ticket: state.waiters.new_ticket(priority), priority, cost };
        state.insert(&spot);
        if state.waiters.next(false) == Some(spot.ticket) {
            state.due = Time::NEVER.0;
        }
        spot
    }

    /// The first must then say when it is `due`.
    pub(crate) fn turn(&self, spot: &Spot, now: Time) -> Turn {
        let (mut state, mut stalled, mut woken) = (self.0.lock(), None, None);
        if state.waiters.get_mut(spot.ticket).is_none() {
            state.insert(spot);
        }
        if let Some(first) = state.waiters.next(false).filter(|first| *first != spot.ticket)
            && now > Time(state.due) + GRACE
        {
            stalled = state.remove(first);
            woken = state.wake_first(now);
        }
        let turn = if state.waiters.next(false) == Some(spot.ticket) {
            Turn::First
        } else {
            let oldest = state.waiters.oldest_of(spot.priority).filter(|it| it.0 != spot.ticket);
            let ahead =
                state.cost_of(spot.priority.higher()) + oldest.map_or(0, |it| it.1.cost.into());
            // The next may be stalled too.
            let gap = if stalled.is_some() { 2 * GRACE } else { LOOKS.0 };
            Turn::Behind { ahead, next_look: now + gap.max(LOOKS.1 * state.waiters.len() as u64) }
        };
        drop(state);
        stalled.and_then(|waiter| waiter.waker).into_iter().chain(woken).for_each(Waker::wake);
        turn
    }

    pub(crate) fn set_due(&self, spot: &Spot, due: Time) {
        let mut state = self.0.lock();
        if state.waiters.next(false) == Some(spot.ticket) {
            state.due = due.0;
        }
    }

    /// Ready if the waiter should look again.
    pub(crate) fn poll_woken(&self, spot: &Spot, cx: &Context<'_>) -> Poll<()> {
        let (mut waker, mut state) = (Some(cx.waker().clone()), self.0.lock());
        let Some(waiter) = state.waiters.get_mut(spot.ticket) else { return Poll::Ready(()) };
        std::mem::swap(&mut waiter.waker, &mut waker);
        if std::mem::take(&mut waiter.is_woken) { Poll::Ready(()) } else { Poll::Pending }
    }

    /// What the first waits for may have come early.
    pub(crate) fn wake_first(&self, now: Time) {
        let waker = self.0.lock().wake_first(now);
        waker.into_iter().for_each(Waker::wake);
    }

    pub(crate) fn leave(&self, spot: Spot, now: Time) {
        let mut state = self.0.lock();
        let was_first = state.waiters.next(false) == Some(spot.ticket);
        let _waiter = state.remove(spot.ticket);
        let waker = if was_first { state.wake_first(now) } else { None };
        drop(state);
        waker.into_iter().for_each(Waker::wake);
    }
}
