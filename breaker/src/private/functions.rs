//! The other functions that an attribute can name: health checks, delay readers and batches.

use std::collections::HashMap;
use std::error::Error as StdError;
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;
use std::time::Duration;

use super::probe::{Last, Probe, Second};
use super::result::Shape;
use super::{Nothing, Rival};
use crate::call::Describe;
use crate::command::CheckFuture;
use crate::registry::site::Site;
use crate::request::collapse::{self, Joined, Shared, Sharing};

#[diagnostic::on_unimplemented(
    message = "a `health_check` must be an `async fn() -> Result<_, _>` whose future is `Send`",
    label = "this is not such a function",
    note = "it runs in the background, so it can take no arguments"
)]
pub trait HealthCheck<Form> {
    fn start(self) -> CheckFuture;
}

#[diagnostic::do_not_recommend]
impl<C: FnOnce() -> F, F: Future<Output = Result<T, E>> + Send + 'static, T, E>
    HealthCheck<(F, T, E)> for C
{
    fn start(self) -> CheckFuture {
        let checking = self();
        Box::pin(async move { checking.await.is_ok() })
    }
}

#[diagnostic::do_not_recommend]
impl<C: Nothing> HealthCheck<Rival> for C {
    fn start(self) -> CheckFuture {
        Box::pin(std::future::pending())
    }
}

pub fn health_check<Form>(check: impl HealthCheck<Form>) -> CheckFuture {
    check.start()
}

#[diagnostic::on_unimplemented(
    message = "`delay_from` must be a `fn(&{E}) -> Option<Duration>`",
    label = "this is not such a function",
    note = "it reads the server's Retry-After from the error, and returns `None` to use the backoff"
)]
pub trait DelayFrom<Form, E> {
    fn read(&self, error: &E) -> Option<Duration>;
}

#[diagnostic::do_not_recommend]
impl<F: Fn(&E) -> Option<Duration>, E> DelayFrom<(), E> for F {
    fn read(&self, error: &E) -> Option<Duration> {
        self(error)
    }
}

#[diagnostic::do_not_recommend]
impl<F: Nothing, E> DelayFrom<Rival, E> for F {
    fn read(&self, _: &E) -> Option<Duration> {
        None
    }
}

pub fn delay_from<Form, E>(error: &E, read: impl DelayFrom<Form, E>) -> Option<Duration> {
    read.read(error)
}

#[diagnostic::on_unimplemented(
    message = "a batch function must be an `async fn(Vec<{K}>) -> Result<HashMap<{K}, {V}>, _>`",
    label = "this is not such a function",
    note = "answers are matched by key, so it returns a map",
    note = "the key must be `Hash + Eq + Clone`, the value `Clone`, and both and the future `Send + 'static`"
)]
pub trait Batch<Form, K, V> {
    type Error;
    /// `Self`, but unknown if this trait is not met, so that using it adds no second error.
    type Checked;

    fn checked(self) -> Self::Checked;

    fn collapse<E>(
        self,
        site: &'static Site,
        per_request: bool,
        key: K,
        sharing: Sharing<Self::Error, E>,
    ) -> Joined<V, E>;
}

#[diagnostic::do_not_recommend]
impl<Function, F, K, V, S, B> Batch<(F, S, B), K, V> for Function
where
    Function: FnOnce(Vec<K>) -> F + Send + 'static,
    F: Future<Output = Result<HashMap<K, V, S>, B>> + Send + 'static,
    K: Hash + Eq + Clone + Send + 'static,
    V: Clone + Send + 'static,
    S: BuildHasher + 'static,
    B: 'static,
{
    type Error = B;
    type Checked = Self;

    fn checked(self) -> Self {
        self
    }

    fn collapse<E>(
        self,
        site: &'static Site,
        per_request: bool,
        key: K,
        sharing: Sharing<B, E>,
    ) -> Joined<V, E> {
        collapse::submit(site, per_request, key, self, sharing)
    }
}

#[diagnostic::do_not_recommend]
impl<Function: Nothing, K, V> Batch<Rival, K, V> for Function {
    type Error = ();
    type Checked = ();

    fn checked(self) {}

    fn collapse<E>(self, _: &'static Site, _: bool, _: K, _: Sharing<(), E>) -> Joined<V, E> {
        unreachable!("nothing implements `Nothing`")
    }
}

#[allow(clippy::type_complexity)]
pub fn probe_batch<R, V, E, K, Form, B: Batch<Form, K, V>>(
    _: Shape<R, V, E>,
    _: &K,
    batch: B,
) -> (B::Checked, Probe<(B::Error, E)>, Probe<B::Error>) {
    (batch.checked(), Probe::NEW, Probe::NEW)
}

pub fn collapse<R, V, E, K, Form, B: Batch<Form, K, V>>(
    _: Shape<R, V, E>,
    site: &'static Site,
    per_request: bool,
    key: K,
    batch: B,
    sharing: Sharing<B::Error, E>,
) -> Joined<V, E> {
    batch.collapse(site, per_request, key, sharing)
}

impl<B: Clone + Send + Sync + 'static, E: From<B>> Probe<(B, E)> {
    pub fn breaker_sharing(&self, describe: Describe<B>) -> Sharing<B, E> {
        Sharing {
            describe,
            share: |error, _| Shared::Cloneable(Arc::new(error)),
            receive: |error| error.downcast_ref::<B>().cloned().map(E::from),
        }
    }
}

impl<B: Into<Box<dyn StdError + Send + Sync>>, E> Second<(B, E)> {
    pub fn breaker_sharing(&self, describe: Describe<B>) -> Sharing<B, E> {
        Sharing { describe, share: |error, _| Shared::Source(error.into()), receive: |_| None }
    }
}

impl<B, E> Last<(B, E)> {
    pub fn breaker_sharing(&self, describe: Describe<B>) -> Sharing<B, E> {
        let share = |error, describe: Describe<B>| {
            Shared::Source(
                describe(&error).unwrap_or_else(|| std::any::type_name::<B>().to_owned()).into(),
            )
        };
        Sharing { describe, share, receive: |_| None }
    }
}
