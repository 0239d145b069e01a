//! A batch: it gathers calls, runs the batch function and answers each caller.

use std::any::Any;
use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, Hash};
use std::mem;
use std::sync::Arc;

use hashlink::LinkedHashMap;
use tokio::sync::{Notify, oneshot};
use tracing::Span;

use crate::base::future::unless;
use crate::base::lane::Lane;
use crate::base::name::Name;
use crate::base::sync::Mutex;
use crate::base::text::panic_message;
use crate::base::time::{MILLISECOND, Time};
use crate::base::timer::timeout_at;
use crate::base::{clock, unwind};
use crate::context::{Caller, CapturedContext};
use crate::error::{Error, Reason};
use crate::state::{BatchCounter, BatchKey, CollapserState, OpenBatches};

/// A batch function's error, in a form that every caller can have.
pub enum Shared {
    /// The error itself, for each caller to clone.
    Cloneable(Arc<dyn Any + Send + Sync>),
    /// The source of a [`BatchFailed`](crate::ErrorKind::BatchFailed).
    Source(Box<dyn std::error::Error + Send + Sync>),
}

#[derive(Clone)]
pub(super) enum BatchError {
    Own(Arc<dyn Any + Send + Sync>),
    Breaker(Error),
}

type Reply<V> = oneshot::Sender<Result<V, BatchError>>;

pub(super) struct Request<K, V> {
    pub(super) key: K,
    pub(super) reply: Reply<V>,
    pub(super) caller: Caller,
}

struct Batch<K, V> {
    /// Added to only under the lock of the `OpenBatches` that lists this batch.
    calls: Mutex<Vec<Request<K, V>>>,
    full: Notify,
}

/// A batch that has yet to run. Dropping it, as a stopping runtime does, tells every caller.
pub(super) struct Pending<K, V> {
    batch: Arc<Batch<K, V>>,
    open: Arc<OpenBatches>,
    slot: BatchKey,
}

impl<K, V> Pending<K, V> {
    fn close(&self) -> Vec<Request<K, V>> {
        let mut open = self.open.lock();
        let listed = open.get(&self.slot).map(Arc::as_ptr);
        if listed.is_some_and(|listed| std::ptr::addr_eq(listed, Arc::as_ptr(&self.batch))) {
            open.remove(&self.slot);
        }
        mem::take(&mut self.batch.calls.lock())
    }
}

impl<K, V> Drop for Pending<K, V> {
    fn drop(&mut self) {
        self.close();
    }
}

/// Adds a call to the open batch. Whoever opens one gets it back, to run.
pub(super) fn join<K: Send + 'static, V: Send + 'static>(
    open: Arc<OpenBatches>,
    slot: BatchKey,
    call: Request<K, V>,
    max_batch: usize,
) -> Option<Pending<K, V>> {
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
    opened.then(|| Pending { batch, open, slot })
}

pub(super) async fn run<K, V, F, S, B>(
    pending: Pending<K, V>,
    collapser: Arc<CollapserState>,
    due: Time,
    parent: Span,
    batch: impl FnOnce(Vec<K>) -> F,
    share: impl FnOnce(B) -> Shared,
) where
    K: Hash + Eq + Clone,
    V: Clone,
    S: BuildHasher,
    F: Future<Output = Result<HashMap<K, V, S>, B>>,
{
    if clock::now() < due {
        timeout_at(due, pending.batch.full.notified()).await;
    } else {
        tokio::task::yield_now().await;
    }
    let (mut waiting, callers) = by_key(pending.close(), &collapser);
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
    let span = span(&collapser.name, parent, &callers);
    let (context, callers) = CapturedContext::batch(callers, started, span);
    let running = context.run(unwind::caught(async move { batch(keys).await }));
    let outcome = unless(everybody_left, running).await;
    drop(callers);

    let (now, lane) = (clock::now(), Lane::current());
    let meter = collapser.meter(now);
    meter.end(lane, now, Some(now.since(started)));
    meter.count(lane, now, BatchCounter::Batches as usize);
    let error = |reason| Error::new(&collapser.name, reason).after_attempts(1);
    let mut answers = match outcome {
        None => return,
        Some(Ok(Ok(values))) => Ok(values),
        Some(Ok(Err(failure))) => Err(match share(failure) {
            Shared::Cloneable(failure) => BatchError::Own(failure),
            Shared::Source(source) => {
                BatchError::Breaker(error(Reason::BatchFailed).with_source(source))
            }
        }),
        Some(Err(payload)) => {
            Err(BatchError::Breaker(error(Reason::Panicked).with_text(panic_message(&*payload))))
        }
    };
    if answers.is_err() {
        meter.count(lane, now, BatchCounter::FailedBatches as usize);
    }
    for (key, replies) in waiting {
        let answer = match &mut answers {
            Ok(values) => {
                values.remove(&key).ok_or_else(|| BatchError::Breaker(error(Reason::MissingKey)))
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
    calls: Vec<Request<K, V>>,
    collapser: &CollapserState,
) -> (LinkedHashMap<K, Vec<Reply<V>>>, Vec<Caller>) {
    let (now, lane) = (clock::now(), Lane::current());
    let meter = collapser.meter(now);
    let (mut waiting, mut callers) = (LinkedHashMap::<K, Vec<_>>::new(), Vec::new());
    for Request { key, reply, caller } in calls.into_iter().filter(|call| !call.reply.is_closed()) {
        callers.push(caller);
        meter.count(lane, now, BatchCounter::Calls as usize);
        match waiting.get_mut(&key) {
            Some(replies) => {
                meter.count(lane, now, BatchCounter::Duplicates as usize);
                replies.push(reply);
            }
            None => drop(waiting.insert(key, vec![reply])),
        }
    }
    (waiting, callers)
}

/// The span of the batch function. It is `parent` itself if ours is filtered out.
fn span(name: &Name, parent: Span, callers: &[Caller]) -> Span {
    let (group, collapser) = (&*name.group, &*name.name);
    let span = tracing::info_span!(target: "breaker", parent: &parent, "batch", group, collapser, calls = callers.len());
    let mut linked = HashSet::new();
    for id in callers.iter().filter_map(|caller| caller.span.id()) {
        if linked.insert(id.clone()) {
            span.follows_from(id);
        }
    }
    if span.is_disabled() { parent } else { span }
}
