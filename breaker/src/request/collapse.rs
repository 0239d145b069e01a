//! Gathers calls of one key each into one call of a batch function.

use std::any::Any;
use std::collections::HashMap;
use std::hash::{BuildHasher, Hash};
use std::mem;
use std::sync::Arc;
use std::time::Duration;

use hashlink::LinkedHashMap;
use tokio::sync::{Notify, oneshot};

use super::ScopeCore;
use crate::base::future::unless;
use crate::base::lane::Lane;
use crate::base::sync::Mutex;
use crate::base::text::panic_message;
use crate::base::time::{MILLISECOND, Time};
use crate::base::{clock, runtime, unwind};
use crate::call::Describe;
use crate::context::{Carried, LogEvent, RequestLog};
use crate::error::{Error, Failure, Reason};
use crate::registry::registry;
use crate::registry::site::Site;
use crate::state::CollapserState;
use crate::state::{BatchCounter, OpenBatches};

/// A batch function's error, in a form that every caller can have.
pub enum Shared {
    /// The error itself, for each caller to clone.
    Cloneable(Arc<dyn Any + Send + Sync>),
    /// The source of a [`BatchFailed`](crate::ErrorKind::BatchFailed).
    Source(Box<dyn std::error::Error + Send + Sync>),
}

/// How a batch's error of type `B` reaches callers whose error type is `E`.
#[allow(missing_docs)]
pub struct Sharing<B, E> {
    pub describe: Describe<B>,
    pub share: fn(B, Describe<B>) -> Shared,
    pub receive: fn(&dyn Any) -> Option<E>,
}

#[derive(Clone)]
enum Fault {
    Own(Arc<dyn Any + Send + Sync>),
    Breaker(Error),
}

type Reply<V> = oneshot::Sender<Result<V, Fault>>;
type Slot = (usize, tokio::runtime::Id);

struct Batch<K, V> {
    /// Added to only under the lock of the `OpenBatches` that lists this batch.
    calls: Mutex<Vec<(K, Reply<V>)>>,
    full: Notify,
}

/// A batch on its way. Dropping it, as a stopping runtime does, tells every caller.
struct Flight<K, V> {
    batch: Arc<Batch<K, V>>,
    open: Arc<OpenBatches>,
    slot: Slot,
}

impl<K, V> Flight<K, V> {
    fn close(&self) -> Vec<(K, Reply<V>)> {
        let mut open = self.open.lock();
        let listed = open.get(&self.slot).map(Arc::as_ptr);
        if listed.is_some_and(|listed| std::ptr::addr_eq(listed, Arc::as_ptr(&self.batch))) {
            open.remove(&self.slot);
        }
        mem::take(&mut self.batch.calls.lock())
    }
}

impl<K, V> Drop for Flight<K, V> {
    fn drop(&mut self) {
        self.close();
    }
}

/// One call of a `#[collapse]` function, which has joined a batch.
///
/// It has none of the batch function's types. The compiler could not prove a future `Send` through
/// their bounds if the value or the error held a lifetime, as `Box<dyn Error>` does.
pub struct Joined<V, E> {
    answer: oneshot::Receiver<Result<V, Fault>>,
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
    if let Some(runtime) = runtime::current_or_helper()
        && let Some(flight) = join(open, (site.id(), runtime.id()), (key, reply), max_batch)
    {
        let share = move |error| share(error, describe);
        // A global batch serves many requests, so it must not use the cache of one.
        let carried =
            if per_request { Carried::background().with_scope() } else { Carried::background() };
        runtime.spawn(carried.run(fly(flight, collapser.clone(), began + delay, batch, share)));
    }
    Joined { answer, receive, collapser, scope, began }
}

impl<V, E> Joined<V, E> {
    /// This caller's share of what the batch gives.
    pub async fn answer(self) -> Result<V, Failure<E>> {
        let Self { answer, receive, collapser, scope, began } = self;
        let stopped = || {
            let error = Error::new(&collapser.name, Reason::BatchFailed);
            Failure::Breaker(error.with_text("it stopped before it answered".to_owned()))
        };
        let result = match answer.await {
            Ok(Ok(value)) => Ok(value),
            Ok(Err(Fault::Own(error))) => {
                Err(receive(&*error).map_or_else(stopped, Failure::Inner))
            }
            Ok(Err(Fault::Breaker(error))) => Err(Failure::Breaker(error)),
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

/// Adds a call to the open batch. Whoever opens one gets its flight, to start.
fn join<K: Send + 'static, V: Send + 'static>(
    open: Arc<OpenBatches>,
    slot: Slot,
    call: (K, Reply<V>),
    max_batch: usize,
) -> Option<Flight<K, V>> {
    let mut batches = open.lock();
    let listed = batches.get(&slot).and_then(|batch| Arc::clone(batch).downcast().ok());
    let opened = listed.is_none();
    let batch = listed.unwrap_or_else(|| {
        let batch = Arc::new(Batch { calls: Mutex::new(Vec::new()), full: Notify::new() });
        batches.insert(slot, Arc::clone(&batch) as _);
        batch
    });
    let mut calls = batch.calls.lock();
    calls.push(call);
    let full = calls.len() >= max_batch;
    drop(calls);
    if full {
        batches.remove(&slot);
    }
    drop(batches);
    if full {
        batch.full.notify_one();
    }
    opened.then(|| Flight { batch, open, slot })
}

async fn fly<K, V, F, S, B>(
    flight: Flight<K, V>,
    collapser: Arc<CollapserState>,
    due: Time,
    batch: impl FnOnce(Vec<K>) -> F,
    share: impl FnOnce(B) -> Shared,
) where
    K: Hash + Eq + Clone,
    V: Clone,
    S: BuildHasher,
    F: Future<Output = Result<HashMap<K, V, S>, B>>,
{
    if clock::now() < due {
        clock::timeout_at(due, flight.batch.full.notified()).await;
    } else {
        tokio::task::yield_now().await;
    }
    let mut waiting = by_key(flight.close(), &collapser);
    if waiting.is_empty() {
        return;
    }
    let keys: Vec<K> = waiting.keys().cloned().collect();
    let (size, started) = (keys.len() as u64, clock::now());
    collapser.sizes(started).end(Lane::current(), started, Some(size * MILLISECOND));

    let mut replies: Vec<_> = waiting.values_mut().flatten().collect();
    let everybody_left = async move {
        for reply in &mut replies {
            reply.closed().await;
        }
    };
    let outcome = unless(everybody_left, unwind::caught(async move { batch(keys).await })).await;

    let (now, lane) = (clock::now(), Lane::current());
    let meter = collapser.meter(now);
    meter.end(lane, now, Some(now.since(started)));
    meter.count(lane, now, BatchCounter::Batches as usize);
    let error = |reason| Error::new(&collapser.name, reason);
    let mut answers = match outcome {
        None => return,
        Some(Ok(Ok(values))) => Ok(values),
        Some(Ok(Err(failure))) => Err(match share(failure) {
            Shared::Cloneable(failure) => Fault::Own(failure),
            Shared::Source(source) => {
                Fault::Breaker(error(Reason::BatchFailed).with_source(source))
            }
        }),
        Some(Err(payload)) => {
            Err(Fault::Breaker(error(Reason::Panicked).with_text(panic_message(&*payload))))
        }
    };
    if answers.is_err() {
        meter.count(lane, now, BatchCounter::FailedBatches as usize);
    }
    for (key, replies) in waiting {
        let answer = match &mut answers {
            Ok(values) => {
                values.remove(&key).ok_or_else(|| Fault::Breaker(error(Reason::MissingKey)))
            }
            Err(fault) => Err(fault.clone()),
        };
        for reply in replies {
            let _ = reply.send(answer.clone());
        }
    }
}

/// The callers that are still there, by key in the order of arrival.
fn by_key<K: Hash + Eq, V>(
    calls: Vec<(K, Reply<V>)>,
    collapser: &CollapserState,
) -> LinkedHashMap<K, Vec<Reply<V>>> {
    let (now, lane) = (clock::now(), Lane::current());
    let meter = collapser.meter(now);
    let mut waiting = LinkedHashMap::<K, Vec<_>>::new();
    for (key, reply) in calls.into_iter().filter(|(_, reply)| !reply.is_closed()) {
        meter.count(lane, now, BatchCounter::Calls as usize);
        match waiting.get_mut(&key) {
            Some(replies) => {
                meter.count(lane, now, BatchCounter::Duplicates as usize);
                replies.push(reply);
            }
            None => drop(waiting.insert(key, vec![reply])),
        }
    }
    waiting
}
