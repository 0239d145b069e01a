//! `attempt_spans`: a span for each attempt, inside the caller's.

use tracing::Span;
use tracing::field::Empty;
use tracing::span::Entered;

use crate::base::cold::Cold;
use crate::call::execution::Execution;
use crate::metrics::Counter;

#[derive(Default)]
pub(crate) struct AttemptSpan(Cold<Box<Span>>);

impl AttemptSpan {
    #[inline(never)]
    pub(crate) fn open(&mut self, execution: &Execution<'_>, attempt: u32, is_hedge: bool) {
        *self.0 = Some(Box::new(tracing::info_span!(
            target: "breaker",
            "attempt",
            group = &*execution.name().group,
            command = &*execution.name().name,
            key = execution.key_label(),
            attempt,
            hedge = is_hedge.then_some(true),
            outcome = Empty,
        )));
    }

    #[inline(always)]
    pub(crate) fn enter(&self) -> Cold<Entered<'_>> {
        self.0.as_ref().map(|span| span.enter()).into()
    }

    #[inline(always)]
    pub(crate) fn close(&mut self, counter: Counter) {
        if self.0.is_some() {
            self.record_outcome(counter);
        }
    }

    #[inline(never)]
    fn record_outcome(&mut self, counter: Counter) {
        let outcome = match counter {
            Counter::Success => "success",
            Counter::Timeout => "timeout",
            Counter::Ignored => "ignored",
            Counter::Cancelled => "cancelled",
            Counter::Rejected => "rejected",
            _ => "failure",
        };
        if let Some(span) = self.0.take() {
            span.record("outcome", outcome);
        }
    }
}
