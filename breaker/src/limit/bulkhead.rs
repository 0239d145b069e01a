//! A resizable limit on concurrent calls, with a bounded first-come queue.
//!
//! tokio's semaphore locks on every release, cannot bound its queue and cannot shrink below the
//! permits that are out.

use std::collections::BTreeMap;
use std::task::{Context, Poll, Waker};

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
}

/// A caller that found no free permit.
#[derive(Clone, Copy)]
pub(crate) struct Arrival {
    pub(crate) at: Time,
    pub(crate) deadline: Time,
}

#[derive(Default)]
struct Queue {
    /// By order of arrival. A waiter that is no longer here has been given a permit.
    waiters: BTreeMap<u64, Option<Waker>>,
    next: u64,
    /// Whether or not it found room here.
    last_arrival: Option<Arrival>,
    limit: u32,
    newest_first: bool,
}

pub(crate) struct Bulkhead {
    word: AtomicU64,
    queue: Mutex<Queue>,
}

impl Bulkhead {
    pub(crate) fn new() -> Self {
        Self { word: AtomicU64::new(RUNNING << LIMIT_SHIFT), queue: Mutex::new(Queue::default()) }
    }

    /// Those who run or wait are left alone, however far the limit shrinks.
    ///
    /// Call `serve_waiters` next, once no lock is held: it wakes tasks.
    pub(crate) fn set_limit(&self, max_concurrent: Option<u32>) {
        let limit = max_concurrent.map_or(RUNNING, |limit| u64::from(limit).min(RUNNING));
        self.change(|word| Some(word & (RUNNING | WAITERS) | limit << LIMIT_SHIFT));
    }

    pub(crate) fn set_max_queued(&self, max_queued: u32) {
        self.queue.lock().limit = max_queued;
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

    #[inline]
    pub(crate) fn has_waiters(&self) -> bool {
        self.word.load(Ordering::Relaxed) & WAITERS != 0
    }

    pub(crate) fn last_arrival(&self) -> Option<Arrival> {
        self.queue.lock().last_arrival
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

    /// A permit, a spot in the queue, or `Permit::NONE` if both are full.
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
        queue.last_arrival = Some(arrival);
        let may_wait = queue.waiters.len() < queue.limit as usize;
        let mut entered = false;
        self.change(|word| {
            entered = queue.waiters.is_empty() && Self::has_room(word);
            if entered { Some(word + 1) } else { may_wait.then_some(word | WAITERS) }
        });
        match (entered, may_wait) {
            (true, _) => Permit::HELD,
            (false, false) => Permit::NONE,
            (false, true) => {
                queue.next += 1;
                let ticket = queue.next;
                queue.waiters.insert(ticket, None);
                Permit(ticket)
            }
        }
    }

    /// Ready once `permit` no longer waits.
    pub(crate) fn poll_permit(&self, permit: &mut Permit, cx: &Context<'_>) -> Poll<()> {
        if !permit.is_waiting() {
            return Poll::Ready(());
        }
        let mut waker = Some(cx.waker().clone());
        let waiting = match self.queue.lock().waiters.get_mut(&permit.0) {
            Some(slot) => {
                std::mem::swap(slot, &mut waker);
                true
            }
            None => false,
        };
        if waiting {
            return Poll::Pending;
        }
        *permit = Permit::HELD;
        Poll::Ready(())
    }

    #[inline(always)]
    pub(crate) fn leave(&self, permit: &mut Permit) {
        match *permit {
            Permit::NONE => return,
            Permit::HELD => self.release(),
            Permit(ticket) => self.leave_queue(ticket),
        }
        *permit = Permit::NONE;
    }

    #[inline]
    pub(crate) fn release(&self) {
        if self.word.fetch_sub(1, Ordering::AcqRel) & WAITERS != 0 {
            self.serve_waiters();
        }
    }

    #[cold]
    fn leave_queue(&self, ticket: u64) {
        let waiter = self.queue.lock().waiters.remove(&ticket);
        match waiter {
            Some(_) => self.serve_waiters(),
            // It was given a permit that it never saw.
            None => self.release(),
        }
    }

    #[cold]
    pub(crate) fn serve_waiters(&self) {
        while self.word.load(Ordering::Acquire) & WAITERS != 0 {
            let mut queue = self.queue.lock();
            let Queue { waiters, newest_first, .. } = &mut *queue;
            let next = if *newest_first { waiters.last_entry() } else { waiters.first_entry() };
            let Some(next) = next else {
                self.word.fetch_and(!WAITERS, Ordering::AcqRel);
                return;
            };
            if !self.change(|word| Self::has_room(word).then_some(word + 1)) {
                return;
            }
            let waker = next.remove();
            drop(queue);
            if let Some(waker) = waker {
                waker.wake();
            }
        }
    }
}
