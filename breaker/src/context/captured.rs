//! Takes the context, and tracing's, to a pool's thread, a batch or a health check.

use std::future::poll_fn;
use std::pin::pin;

use tracing::instrument::WithSubscriber;
use tracing::{Instrument, Span};

use super::local::{Local, with_local};
use super::{AnyRegistry, Caller, Callers, Context, Frame, callers, with};
use crate::base::time::{FOREVER, Time};

pub(crate) struct CapturedContext {
    context: Context,
    registries: Vec<AnyRegistry>,
    span: Span,
}

impl CapturedContext {
    /// For what runs inside `frame`, and inside all that is around this code.
    pub(crate) fn inside(frame: Frame) -> Self {
        let mut attempts = super::share_attempts();
        attempts.push(frame);
        let probes_of_callers = with(|context| context.probes_of_callers.clone()).flatten();
        Self::of(Context { attempts, probes_of_callers, ..Context::EMPTY }, Span::current())
    }

    /// For a body that runs to its end, whatever time the attempts around it have left.
    pub(crate) fn without_deadlines(mut self) -> Self {
        for frame in &mut self.context.attempts {
            (frame.lends_deadline, frame.inner_wait) = (false, FOREVER);
        }
        self
    }

    /// For a batch function, which runs in `span`.
    pub(crate) fn batch(callers: Vec<Caller>, now: Time, span: Span) -> (Self, Callers) {
        let (context, callers) = callers::around_batch(callers, now);
        (Self::of(context, span), callers)
    }

    fn of(context: Context, span: Span) -> Self {
        Self { context, span, ..Self::background() }.with_scope()
    }

    /// For work that belongs to no call, though a call has set it off.
    pub(crate) fn background() -> Self {
        let registries = with_local(|local| local.registries.clone()).unwrap_or_default();
        Self { context: Context::default(), registries, span: Span::none() }
    }

    pub(crate) fn with_scope(mut self) -> Self {
        self.context.scope = with(|context| context.scope.clone()).flatten();
        self
    }

    /// Runs `future` in this context, wherever it is polled.
    pub(crate) fn run<F: Future>(self, future: F) -> impl Future<Output = F::Output> {
        let (mut local, span) = (Local::new(self.context, self.registries), self.span);
        let inside = async move {
            let mut future = pin!(future);
            poll_fn(|cx| {
                let _swapped = local.stand_in();
                future.as_mut().poll(cx)
            })
            .await
        };
        inside.instrument(span).with_current_subscriber()
    }
}
