//! A resizable limit on concurrent calls, with a bounded queue.
//!
//! tokio's semaphore locks on every release, cannot bound its queue and cannot shrink below the
//! permits that are out.

use std::collections::BTreeSet;
use std::task::{Context, Poll, Waker};

use super::queue::Queue;
use crate::base::priority::Priority;
use crate::base::sync::{AtomicU64, Mutex, Ordering};
use crate::base::time::Time;

// One word holds the permits in use, the limit and whether anybody waits, so that one
// compare-and-swap decides an entry even while the limit changes.
const RUNNING: u64 = (1 << 31) - 1;
const WAITERS: u64 = 1 << 31;
const LIMIT_SHIFT: u32 = 32;

/// What a caller holds. It must be given to [`Bulkhead::leave`].
#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Permit(u64);

// Any other number is a ticket in the queue. An enum would take twice the room in each call's future.
impl Permit {
    pub(crate) const NONE: Self = Self(0);
    pub(crate) const HELD: Self = Self(u64::MAX);

    pub(crate) fn is_waiting(&self) -> bool {
        !matches!(*self, Self::NONE | Self::HELD)
    }

    /// What [`Bulkhead::refuse`] knows a waiter by.
    pub(crate) fn ticket(&self) -> u64 {
        self.0
    }
}

/// A caller that found no free permit.
#[derive(Clone, Copy)]
pub(crate) struct Arrival {
    pub(crate) at: Time,
    pub(crate) deadline: Time,
    /// After this it is refused, if a higher priority overtakes it.
    pub(crate) latest_start: Time,
    pub(crate) priority: Priority,
    /// It has `wait_ms`, and so may wait in a queue whose length nobody has set.
    pub(crate) is_patient: bool,
}

struct Waiter {
    arrival: Arrival,
    waker: Option<Waker>,
}

/// Of one priority.
#[derive(Default)]
struct History {
    /// Whether or not it found room here.
    last_arrival: Option<Arrival>,
    last_served: Option<Time>,
}

#[derive(Default)]
struct Waiting {
    /// A waiter that is neither here nor in `refused` has been given a permit.
    waiters: Queue<Waiter>,
    /// The tickets of those who have yet to learn of it.
    refused: BTreeSet<u64>,
    /// Boxed, since most bulkheads are never full, and each key may have one.
    history: Option<Box<[History; Priority::ALL.len()]>>,
    /// The waiters who have yet to learn of their permit.
    unclaimed: u32,
    limit: u32,
    limit_is_set: bool,
    newest_first: bool,
}

impl Waiting {
    fn history(&mut self, priority: Priority) -> &mut History {
        &mut self.history.get_or_insert_default()[priority as usize]
    }

    /// Under `wait_ms` the oldest waiter has all of its timeout left, and so loses nothing by its turn.
    fn next(&mut self) -> Option<u64> {
        let oldest = self.waiters.next(false)?;
        let keeps_turn = !self.newest_first || self.waiters.get_mut(oldest)?.arrival.is_patient;
        if keeps_turn { Some(oldest) } else { self.waiters.next(true) }
    }

    /// Gives the waker, to be woken once no lock is held.
    fn refuse(&mut self, ticket: u64) -> Option<Waker> {
        let waiter = self.waiters.remove(ticket)?;
        self.refused.insert(ticket);
        waiter.waker
    }
}

pub(crate) struct Bulkhead {
    word: AtomicU64,
    queue: Mutex<Waiting>,
}

impl Bulkhead {
    pub(crate) fn new() -> Self {
        Self { word: AtomicU64::new(RUNNING << LIMIT_SHIFT), queue: Mutex::new(Waiting::default()) }
    }

    /// Those who run or wait are left alone, however far the limit shrinks.
    ///
    /// Call `serve_waiters` next, once no lock is held: it wakes tasks.
    pub(crate) fn set_limit(&self, max_concurrent: Option<u32>) {
        let limit = max_concurrent.map_or(RUNNING, |limit| u64::from(limit).min(RUNNING));
        self.change(|word| Some(word & (RUNNING | WAITERS) | limit << LIMIT_SHIFT));
    }

    pub(crate) fn set_max_queued(&self, max_queued: Option<u32>, default: u32) {
        let mut queue = self.queue.lock();
        (queue.limit, queue.limit_is_set) = (max_queued.unwrap_or(default), max_queued.is_some());
    }

    pub(crate) fn serve_newest_first(&self, newest_first: bool) {
        self.queue.lock().newest_first = newest_first;
    }

    pub(crate) fn limit(&self) -> Option<u32> {
        Some(self.word.load(Ordering::Relaxed) >> LIMIT_SHIFT)
            .filter(|limit| *limit != RUNNING)
            .map(|limit| limit as u32)
    }

    pub(crate) fn running(&self) -> u64 {
        self.word.load(Ordering::Relaxed) & RUNNING
    }

    pub(crate) fn queued(&self) -> u64 {
        self.queue.lock().waiters.len() as u64
    }

    pub(crate) fn unclaimed(&self) -> u32 {
        self.queue.lock().unclaimed
    }

    #[inline]
    pub(crate) fn has_waiters(&self) -> bool {
        self.word.load(Ordering::Relaxed) & WAITERS != 0
    }

    pub(crate) fn last_arrival(&self, priority: Priority) -> Option<Arrival> {
        self.queue.lock().history.as_ref()?[priority as usize].last_arrival
    }

    /// When the last waiter of a lower priority that got a permit had arrived. None of this one waited then.
    pub(crate) fn last_served_below(&self, priority: Priority) -> Option<Time> {
        let queue = self.queue.lock();
        let history = queue.history.as_ref()?;
        priority.lower().filter_map(|lower| history[lower as usize].last_served).max()
    }

    #[inline]
    fn change(&self, change: impl FnMut(u64) -> Option<u64>) -> bool {
        self.word.fetch_update(Ordering::AcqRel, Ordering::Acquire, change).is_ok()
    }

    #[inline]
    fn has_room(word: u64) -> bool {
        word & RUNNING < word >> LIMIT_SHIFT
    }

    pub(crate) fn enter_beyond_limit(&self) -> Permit {
        self.word.fetch_add(1, Ordering::AcqRel);
        Permit::HELD
    }

    /// A permit, a spot in the queue, or `Permit::NONE` if both are full. A lower priority makes room in the queue.
    #[inline]
    pub(crate) fn enter(&self, arrival: Arrival) -> Permit {
        if self.try_enter() { Permit::HELD } else { self.join_queue(arrival) }
    }

    /// Takes a permit, if one is free and nobody waits for it. It is then held as `Permit::HELD`.
    #[inline(always)]
    pub(crate) fn try_enter(&self) -> bool {
        self.change(|word| (word & WAITERS == 0 && Self::has_room(word)).then_some(word + 1))
    }

    #[cold]
    fn join_queue(&self, arrival: Arrival) -> Permit {
        // A permit that was just freed must not leave its heir counted as queued.
        self.serve_waiters();
        let mut queue = self.queue.lock();
        queue.history(arrival.priority).last_arrival = Some(arrival);
        let is_full = queue.waiters.len() >= queue.limit as usize
            && (queue.limit_is_set || !arrival.is_patient);
        let lower = queue.waiters.last_below(arrival.priority).filter(|_| is_full);
        let (may_wait, mut entered) = (!is_full || lower.is_some(), false);
        self.change(|word| {
            entered = queue.waiters.len() == 0 && Self::has_room(word);
            if entered { Some(word + 1) } else { may_wait.then_some(word | WAITERS) }
        });
        if entered || !may_wait {
            return if entered { Permit::HELD } else { Permit::NONE };
        }
        let refused = lower.and_then(|ticket| queue.refuse(ticket));
        let ticket = queue.waiters.push(arrival.priority, Waiter { arrival, waker: None });
        drop(queue);
        refused.into_iter().for_each(Waker::wake);
        Permit(ticket)
    }

    /// Ready once `permit` no longer waits. It is then held, or `Permit::NONE` if it was refused.
    pub(crate) fn poll_permit(&self, permit: &mut Permit, cx: &Context<'_>) -> Poll<()> {
        if !permit.is_waiting() {
            return Poll::Ready(());
        }
        let mut waker = Some(cx.waker().clone());
        let mut queue = self.queue.lock();
        if let Some(waiter) = queue.waiters.get_mut(permit.0) {
            std::mem::swap(&mut waiter.waker, &mut waker);
            return Poll::Pending;
        }
        *permit = if queue.refused.remove(&permit.0) { Permit::NONE } else { Permit::HELD };
        queue.unclaimed -= u32::from(*permit == Permit::HELD);
        Poll::Ready(())
    }

    /// Ends a wait with no permit, unless it has ended already.
    pub(crate) fn refuse(&self, ticket: u64) {
        let waker = self.queue.lock().refuse(ticket);
        waker.into_iter().for_each(Waker::wake);
        self.serve_waiters();
    }

    /// Refuses those who wait behind a `priority` that has just been served, and whose latest start has passed.
    /// Their turn may never come, and they would learn of that only by their timeout.
    pub(crate) fn refuse_overtaken(&self, priority: Priority, now: Time) {
        let (mut queue, mut wakers) = (self.queue.lock(), Vec::new());
        for lower in priority.lower() {
            while let Some((ticket, waiter)) = queue.waiters.oldest_of(lower)
                && waiter.arrival.latest_start < now
            {
                wakers.extend(queue.refuse(ticket));
            }
        }
        drop(queue);
        wakers.into_iter().for_each(Waker::wake);
    }

    /// Gives whether it had a permit, even one that it never saw.
    #[inline(always)]
    pub(crate) fn leave(&self, permit: &mut Permit) -> bool {
        let had_permit = match *permit {
            Permit::NONE => return false,
            Permit::HELD => {
                self.release();
                true
            }
            Permit(ticket) => self.leave_queue(ticket),
        };
        *permit = Permit::NONE;
        had_permit
    }

    #[inline]
    pub(crate) fn release(&self) {
        if self.word.fetch_sub(1, Ordering::AcqRel) & WAITERS != 0 {
            self.serve_waiters();
        }
    }

    /// Gives whether it had been given a permit.
    #[cold]
    fn leave_queue(&self, ticket: u64) -> bool {
        let mut queue = self.queue.lock();
        let (waiter, was_refused) = (queue.waiters.remove(ticket), queue.refused.remove(&ticket));
        let had_permit = waiter.is_none() && !was_refused;
        queue.unclaimed -= u32::from(had_permit);
        drop(queue);
        if had_permit {
            self.release();
        } else {
            self.serve_waiters();
        }
        had_permit
    }

    #[cold]
    pub(crate) fn serve_waiters(&self) {
        self.serve_beyond_limit(0);
    }

    /// Serves the waiters that there is room for, and `more`.
    pub(crate) fn serve_beyond_limit(&self, mut more: u64) {
        while self.word.load(Ordering::Acquire) & WAITERS != 0 {
            let mut queue = self.queue.lock();
            let Some(next) = queue.next() else {
                self.word.fetch_and(!WAITERS, Ordering::AcqRel);
                return;
            };
            if !self.change(|word| (more > 0 || Self::has_room(word)).then_some(word + 1)) {
                return;
            }
            more = more.saturating_sub(1);
            if let Some(Waiter { arrival, waker }) = queue.waiters.remove(next) {
                queue.history(arrival.priority).last_served = Some(arrival.at);
                queue.unclaimed += 1;
                drop(queue);
                waker.into_iter().for_each(Waker::wake);
            }
        }
    }
}
