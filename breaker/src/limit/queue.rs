//! The order of those who wait: by priority, and then by arrival.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::base::priority::Priority;

/// A ticket has its rank in its top two bits, and its number in the rest. So it is never 0 or `u64::MAX`.
const RANK_SHIFT: u32 = 62;

pub(crate) struct Queue<T> {
    by_ticket: BTreeMap<u64, T>,
    last_number: u64,
}

impl<T> Default for Queue<T> {
    fn default() -> Self {
        Self { by_ticket: BTreeMap::new(), last_number: 0 }
    }
}

fn tickets(priority: Priority) -> Range<u64> {
    let rank = Priority::Critical as u64 - priority as u64;
    rank << RANK_SHIFT..(rank + 1) << RANK_SHIFT
}

impl<T> Queue<T> {
    pub(crate) fn len(&self) -> usize {
        self.by_ticket.len()
    }

    /// Gives its ticket.
    pub(crate) fn push(&mut self, priority: Priority, waiter: T) -> u64 {
        let ticket = self.new_ticket(priority);
        self.put(ticket, waiter);
        ticket
    }

    pub(crate) fn new_ticket(&mut self, priority: Priority) -> u64 {
        self.last_number += 1;
        tickets(priority).start + self.last_number
    }

    pub(crate) fn put(&mut self, ticket: u64, waiter: T) {
        self.by_ticket.insert(ticket, waiter);
    }

    pub(crate) fn priority_of(ticket: u64) -> Priority {
        Priority::ALL.into_iter().find(|it| tickets(*it).contains(&ticket)).unwrap_or_default()
    }

    pub(crate) fn get_mut(&mut self, ticket: u64) -> Option<&mut T> {
        self.by_ticket.get_mut(&ticket)
    }

    pub(crate) fn remove(&mut self, ticket: u64) -> Option<T> {
        self.by_ticket.remove(&ticket)
    }

    /// The oldest or newest of the highest priority.
    pub(crate) fn next(&self, newest_first: bool) -> Option<u64> {
        let oldest = *self.by_ticket.keys().next()?;
        if !newest_first {
            return Some(oldest);
        }
        let end = ((oldest >> RANK_SHIFT) + 1) << RANK_SHIFT;
        self.by_ticket.range(..end).next_back().map(|(ticket, _)| *ticket)
    }

    pub(crate) fn oldest_of(&self, priority: Priority) -> Option<(u64, &T)> {
        self.by_ticket.range(tickets(priority)).next().map(|(ticket, waiter)| (*ticket, waiter))
    }

    /// The one that makes room in a full queue for a caller of this `priority`: the last, if that has a lower one.
    pub(crate) fn last_below(&self, priority: Priority) -> Option<u64> {
        self.by_ticket.keys().next_back().copied().filter(|last| *last >= tickets(priority).end)
    }
}
