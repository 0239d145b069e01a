//! `attempt_spans`: a span for each attempt, inside the caller's.

use tracing::field::Empty;
use tracing::span::Entered;

use super::Call;
use crate::metrics::Counter;

impl Call<'_> {
    #[inline]
    pub(super) fn open_span(&mut self) {
        if self.values().attempt_spans {
            self.attempt.span = Some(Box::new(self.new_span()));
        }
    }

    #[inline(never)]
    fn new_span(&self) -> tracing::Span {
        tracing::info_span!(
            target: "breaker",
            "attempt",
            group = &*self.command.name.group,
            command = &*self.command.name.name,
            key = self.key_label(),
            attempt = self.attempt.ordinal(),
            hedge = self.attempt.is_hedge.then_some(true),
            outcome = Empty,
        )
    }

    #[inline]
    pub(super) fn enter_span(&self) -> Option<Entered<'_>> {
        self.attempt.span.as_ref().map(|span| span.enter())
    }

    #[inline]
    pub(super) fn close_span(&mut self, counter: Counter) {
        if let Some(span) = self.attempt.span.take() {
            let outcome = match counter {
                Counter::Success => "success",
                Counter::Timeout => "timeout",
                Counter::Ignored => "ignored",
                Counter::Cancelled => "cancelled",
                Counter::Rejected => "rejected",
                _ => "failure",
            };
            span.record("outcome", outcome);
        }
    }
}
