//! Hands out lanes to threads.

use std::cell::Cell;
use std::sync::atomic::{AtomicU8, AtomicU32, Ordering};

use once_cell::sync::Lazy;

use super::Lane;

struct Plan {
    exclusive: u8,
    shared: u8,
}

/// At most 48 lanes, which bounds a command's memory on any machine.
static PLAN: Lazy<Plan> = Lazy::new(|| {
    let cores = std::thread::available_parallelism().map_or(1, usize::from).min(32) as u8;
    Plan { exclusive: (2 * cores).min(32), shared: cores.div_ceil(2) }
});

/// One bit for each exclusive lane that a living thread owns.
static OWNED: AtomicU32 = AtomicU32::new(0);
static NEXT_SHARED: AtomicU8 = AtomicU8::new(0);

thread_local! {
    static CURRENT: Cell<Option<Lane>> = const { Cell::new(None) };
    static LEASE: Lease = const { Lease };
}

/// Gives the thread's lane back when the thread ends.
struct Lease;

impl Drop for Lease {
    fn drop(&mut self) {
        if let Some(lane) = CURRENT.replace(Some(shared())).filter(|lane| lane.exclusive) {
            OWNED.fetch_and(!(1 << lane.index), Ordering::Release);
        }
    }
}

fn shared() -> Lane {
    let turn = NEXT_SHARED.fetch_add(1, Ordering::Relaxed);
    Lane { index: PLAN.exclusive + turn % PLAN.shared, exclusive: false }
}

fn exclusive() -> Option<Lane> {
    LEASE.try_with(|_| ()).ok()?;
    let take_lowest_free = |owned: u32| {
        (owned.trailing_ones() < u32::from(PLAN.exclusive)).then(|| owned | (owned + 1))
    };
    let before = OWNED.fetch_update(Ordering::Acquire, Ordering::Relaxed, take_lowest_free).ok()?;
    Some(Lane { index: before.trailing_ones() as u8, exclusive: true })
}

#[cold]
fn assign() -> Lane {
    let lane = exclusive().unwrap_or_else(shared);
    CURRENT.set(Some(lane));
    lane
}

impl Lane {
    /// This thread's lane. It must not be kept across an `await`.
    #[inline]
    pub(crate) fn current() -> Self {
        CURRENT.get().unwrap_or_else(assign)
    }

    pub(crate) fn count() -> usize {
        usize::from(PLAN.exclusive + PLAN.shared)
    }
}
