//! Which requests are sent again, and that a repeat never changes the answer.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use http::header::{IF_MATCH, IF_NONE_MATCH, IF_UNMODIFIED_SINCE};
use http::{HeaderMap, Method, StatusCode};

use crate::call::Outcome;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Repeat {
    RetryAndHedge,
    Retry,
    /// A conditional write would find its own first attempt in its way.
    IfNotStored,
    IfNeverConnected,
    Never,
}

impl Repeat {
    /// `is_picked` is what the user's rule says, if there is one.
    pub(super) fn of(
        method: &Method,
        headers: &HeaderMap,
        can_be_copied: bool,
        is_picked: Option<bool>,
    ) -> Self {
        let has_key = headers.contains_key("idempotency-key");
        let is_conditional = [IF_MATCH, IF_NONE_MATCH, IF_UNMODIFIED_SINCE]
            .iter()
            .any(|name| headers.contains_key(name));
        match is_picked {
            _ if !can_be_copied => Self::Never,
            Some(true) => Self::RetryAndHedge,
            None if method.is_safe() => Self::RetryAndHedge,
            None if (method.is_idempotent() || has_key) && is_conditional => Self::IfNotStored,
            None if method.is_idempotent() || has_key => Self::Retry,
            Some(false) | None => Self::IfNeverConnected,
        }
    }
}

/// The attempts of one request that the server may have stored.
pub(super) struct Writes {
    method: Method,
    count: AtomicU32,
    /// With those that it has not.
    started: AtomicU32,
}

impl Writes {
    pub(super) fn new(method: Method) -> Self {
        Self { method, count: AtomicU32::new(0), started: AtomicU32::new(0) }
    }

    pub(super) fn start(&self) {
        self.count.fetch_add(1, Relaxed);
        self.started.fetch_add(1, Relaxed);
    }

    pub(super) fn started(&self) -> u32 {
        self.started.load(Relaxed)
    }

    /// Gives whether the attempt is known not to have been stored.
    pub(super) fn end(&self, status: Option<StatusCode>, never_connected: bool) -> bool {
        let was_not_stored = never_connected || status.is_some_and(|it| it.is_client_error());
        self.count.fetch_sub(was_not_stored.into(), Relaxed);
        was_not_stored
    }

    /// Whether another attempt of ours may be the reason for this status.
    pub(super) fn may_explain(&self, status: StatusCode) -> bool {
        let is_conflict = match status {
            StatusCode::CONFLICT | StatusCode::PRECONDITION_FAILED => !self.method.is_safe(),
            StatusCode::NOT_FOUND | StatusCode::GONE => self.method == Method::DELETE,
            _ => false,
        };
        is_conflict && self.count.load(Relaxed) > 1
    }
}

/// A 409 may only say that the other attempt is still under way, so a later one can get its answer.
pub(super) fn own_conflict(status: StatusCode) -> Outcome {
    Outcome::excused()
        .retry(status == StatusCode::CONFLICT)
        .because("a conflict with our own earlier attempt")
}
