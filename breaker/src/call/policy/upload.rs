//! How far a request's body has come. The body tells, from whichever task polls it, and the call reads.

use std::sync::atomic::{AtomicU8, AtomicU64, Ordering::Relaxed};

use crate::base::time::{MILLISECOND, Nanos, Time};

/// Even a body that came with its head is not there at the first poll.
pub(crate) const PROMPT: Nanos = 10 * MILLISECOND;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum UploadState {
    /// Or there is none. It is the first, since an `Upload` starts with 0.
    Ended,
    Unread,
    /// Its reader has taken a part, and has not asked for more.
    Begun,
    /// Its reader waits for its source: the caller's stream, or a server's client.
    Awaited,
    Broken,
    /// It cannot be watched, and may be slow.
    Unknown,
}

#[derive(Default)]
pub(crate) struct Upload {
    state: AtomicU8,
    /// When its reader first asked for it, or 0.
    first_asked: AtomicU64,
    last_progress: AtomicU64,
    reads: AtomicU64,
}

impl Upload {
    pub(crate) fn is(&self, state: UploadState) -> bool {
        self.state.load(Relaxed) == state as u8
    }

    pub(crate) fn is_under_way(&self) -> bool {
        [UploadState::Unread, UploadState::Begun, UploadState::Awaited]
            .into_iter()
            .any(|it| self.is(it))
    }

    pub(crate) fn set(&self, state: UploadState) {
        self.state.store(state as u8, Relaxed);
    }

    pub(crate) fn asked(&self, now: Time) {
        let _ = self.first_asked.compare_exchange(0, now.0, Relaxed, Relaxed);
    }

    /// A body that is only read late is not slow.
    fn prompt_until(&self, started: Time) -> Time {
        started.max(Time(self.first_asked.load(Relaxed))) + PROMPT
    }

    pub(crate) fn progress(&self, now: Time) {
        self.last_progress.store(now.0, Relaxed);
        self.reads.fetch_add(1, Relaxed);
    }

    pub(crate) fn reads(&self) -> u64 {
        self.reads.load(Relaxed)
    }

    /// The last progress, unless that came promptly after an attempt `started`.
    pub(crate) fn progress_since(&self, started: Time) -> Option<Time> {
        Some(Time(self.last_progress.load(Relaxed))).filter(|at| *at > self.prompt_until(started))
    }

    pub(crate) fn is_slow(&self, started: Time, now: Time) -> bool {
        self.is(UploadState::Unknown)
            || self.is(UploadState::Awaited) && now >= self.prompt_until(started)
            || self.progress_since(started).is_some()
    }
}
