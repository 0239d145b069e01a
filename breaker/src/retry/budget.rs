//! Keeps retries to a share of recent calls, so that they cannot multiply an outage.

use crate::base::lane::Lane;
use crate::base::sync::Mutex;
use crate::base::time::{SECOND, Time};
use crate::base::window::{TEN_SECONDS, Window};

const RESERVE_PER_SECOND: u32 = 10;

const CALLS: usize = 0;
const RETRIES: usize = 1;

/// Retries for a quiet command, whose few calls earn none.
struct Reserve {
    renewed: Time,
    left: u32,
}

pub(crate) struct Budget {
    window: Window<2>,
    /// Its lock also makes the check and the debit one step.
    reserve: Mutex<Reserve>,
}

impl Budget {
    pub(crate) fn new(lanes: usize, now: Time) -> Self {
        let reserve = Mutex::new(Reserve { renewed: now, left: RESERVE_PER_SECOND });
        Self { window: Window::new(TEN_SECONDS, lanes, now), reserve }
    }

    pub(crate) fn earn(&self, now: Time, lane: Lane) {
        self.window.add(lane, self.window.tick(now, 0), CALLS);
    }

    pub(crate) fn spend(&self, now: Time, percent: u32, lane: Lane) -> bool {
        let mut reserve = self.reserve.lock();
        let tick = self.window.tick(now, 0);
        let [calls, retries] = self.window.sum(tick);
        if (retries + 1) * 100 <= calls * u64::from(percent) {
            self.window.add(lane, tick, RETRIES);
            return true;
        }
        if now.since(reserve.renewed) >= SECOND {
            *reserve = Reserve { renewed: now, left: RESERVE_PER_SECOND };
        }
        let affordable = reserve.left > 0;
        reserve.left -= u32::from(affordable);
        affordable
    }
}
