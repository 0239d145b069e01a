//! One call of a `#[collapse]` function: it joins a batch, and waits for its share of the answer.

use std::any::Any;
use std::collections::HashMap;
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::oneshot;
use tracing::Span;

use super::ScopeCore;
use super::batch::{self, BatchError, Request, Shared};
use crate::base::time::Time;
use crate::base::{clock, runtime};
use crate::call::Describe;
use crate::context::{Caller, CapturedContext, LogEvent, Reporter, RequestLog};
use crate::error::{Attempts, Error, Failure, Reason, search};
use crate::registry::registry;
use crate::registry::site::Site;
use crate::state::CollapserState;

/// How a batch's error of type `B` reaches callers whose error type is `E`.
#[allow(missing_docs)]
pub struct Sharing<B, E> {
    pub describe: Describe<B>,
    pub share: fn(B, Describe<B>) -> Shared,
    pub receive: fn(&dyn Any) -> Option<E>,
}

/// One call of a `#[collapse]` function, which has joined a batch.
///
/// It has none of the batch function's types. The compiler could not prove a future `Send` through
/// their bounds if the value or the error held a lifetime, as `Box<dyn Error>` does.
pub struct Joined<V, E> {
    answer: oneshot::Receiver<Result<V, BatchError>>,
    receive: fn(&dyn Any) -> Option<E>,
    collapser: Arc<CollapserState>,
    scope: Option<Arc<ScopeCore>>,
    began: Time,
}

pub(crate) fn submit<K, V, E, F, S, B>(
    site: &'static Site,
    per_request: bool,
    key: K,
    batch: impl FnOnce(Vec<K>) -> F + Send + 'static,
    sharing: Sharing<B, E>,
) -> Joined<V, E>
where
    K: Hash + Eq + Clone + Send + 'static,
    V: Clone + Send + 'static,
    S: BuildHasher + 'static,
    B: 'static,
    F: Future<Output = Result<HashMap<K, V, S>, B>> + Send + 'static,
{
    let collapser = registry().collapser_of(site);
    Reporter::current()
        .inspect(|it| it.note(&|report| report.attempts = report.attempts.saturating_add(1)));
    let (scope, began) = (ScopeCore::current(), clock::now());
    let (mut delay, max_batch) = collapser.limits();
    let open = match (per_request, &scope) {
        (false, _) => Arc::clone(collapser.open_batches()),
        (true, Some(scope)) => Arc::clone(&scope.batches),
        // With no request there is nobody to wait for.
        (true, None) => {
            delay = 0;
            Arc::default()
        }
    };

    let Sharing { describe, share, receive } = sharing;
    let (reply, answer) = oneshot::channel();
    let request = Request { key, reply, caller: Caller::current() };
    if let Some(runtime) = runtime::current_or_helper()
        && let Some(pending) = batch::join(open, (site.id(), runtime.id()), request, max_batch)
    {
        let share = move |error| {
            // It may be the refusal of a command inside the batch function, which has begun.
            search::pass_through(Attempts::new(1, true), || drop(describe(&error)));
            share(error, describe)
        };
        // A global batch serves many requests, so it must not use the cache or the span of one.
        let (carried, parent) = match per_request {
            true => (CapturedContext::background().with_scope(), Span::current()),
            false => (CapturedContext::background(), Span::none()),
        };
        runtime.spawn(carried.run(batch::run(
            pending,
            collapser.clone(),
            began + delay,
            parent,
            batch,
            share,
        )));
    }
    Joined { answer, receive, collapser, scope, began }
}

impl<V, E> Joined<V, E> {
    /// This caller's share of what the batch gives.
    pub async fn answer(self) -> Result<V, Failure<E>> {
        let Self { answer, receive, collapser, scope, began } = self;
        let stopped = || {
            let error = Error::new(&collapser.name, Reason::BatchFailed).after_attempts(1);
            Failure::Breaker(error.with_text("it stopped before it answered".to_owned()))
        };
        let result = match answer.await {
            Ok(Ok(value)) => Ok(value),
            Ok(Err(BatchError::Own(error))) => {
                Err(receive(&*error).map_or_else(stopped, Failure::Inner))
            }
            Ok(Err(BatchError::Breaker(error))) => Err(Failure::Breaker(error)),
            Err(_) => Err(stopped()),
        };
        if let Some(scope) = scope {
            let events = vec![
                LogEvent::Collapsed,
                if result.is_ok() { LogEvent::Success } else { LogEvent::Failure },
            ];
            scope.record(&collapser.name, events, Duration::from_nanos(clock::now().since(began)));
        }
        result
    }
}
