//! How long a backend takes to answer, which tells a hang from a caller with too short a deadline.
//!
//! The figures are rough: an update that is lost in a race does no harm.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use once_cell::race::OnceBox;

use crate::base::time::{MILLISECOND, Nanos, SECOND, Time};

/// Only one answer in this time counts, so that threads seldom write.
const SAMPLE_GAP: Nanos = 10 * MILLISECOND;
/// The usual time moves by these fractions of the way to an answer's, so about nine answers in ten take less. One
/// answer at most doubles it.
const RISE: Nanos = 4;
const FALL: Nanos = 64;
/// A late answer is recent for this many times its own time, and at least so long.
const RECENT: (Nanos, Nanos) = (4, 2 * SECOND);

#[derive(Default)]
pub(crate) struct AnswerTimes {
    /// 0 before the first answer.
    usual: AtomicU64,
    next_sample: AtomicU64,
    /// Boxed, since each key has these times and few have such a caller.
    late: OnceBox<LateAnswer>,
}

/// The time that the last attempt had which a caller cut short, and the last success that took longer.
#[derive(Default)]
struct LateAnswer {
    cut_after: AtomicU64,
    took: AtomicU64,
    recent_until: AtomicU64,
}

impl AnswerTimes {
    #[inline]
    pub(crate) fn succeeded_in(&self, took: Nanos, now: Time) {
        if now.0 >= self.next_sample.load(Relaxed) {
            self.sample(took.max(1), now);
        }
        if let Some(late) = self.late.get().filter(|late| took > late.cut_after.load(Relaxed)) {
            late.took.store(took, Relaxed);
            late.recent_until.store((now + took.saturating_mul(RECENT.0).max(RECENT.1)).0, Relaxed);
        }
    }

    #[cold]
    fn sample(&self, took: Nanos, now: Time) {
        self.next_sample.store((now + SAMPLE_GAP).0, Relaxed);
        let usual = match self.usual() {
            None => took,
            Some(usual) if took > usual => {
                usual + ((took - usual) / RISE).min(usual.max(MILLISECOND))
            }
            Some(usual) => usual - (usual - took) / FALL,
        };
        self.usual.store(usual, Relaxed);
    }

    pub(crate) fn usual(&self) -> Option<Nanos> {
        Some(self.usual.load(Relaxed)).filter(|usual| *usual != 0)
    }

    /// Whether a body that was cut short after `had` might just have needed longer.
    pub(crate) fn explain_timeout(&self, had: Nanos, now: Time) -> bool {
        let late = self.late.get_or_init(Box::default);
        late.cut_after.store(had, Relaxed);
        had < self.usual.load(Relaxed)
            || now.0 < late.recent_until.load(Relaxed) && had < late.took.load(Relaxed)
    }
}
