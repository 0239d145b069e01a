//! Joins a batch, and picks the way in which its error reaches all callers.

use std::error::Error as StdError;
use std::sync::Arc;

use super::query::{LastChoice, SecondChoice, TypeQuery};
use super::result::Shape;
use crate::call::Describe;
use crate::registry::site::Site;
use crate::request::batch::Shared;
use crate::request::collapse::{Joined, Sharing};
use crate::requires::BatchFunction;

#[allow(clippy::type_complexity)]
pub fn query_batch<R, V, E, K, Form, B: BatchFunction<K, V, Form>>(
    _: Shape<R, V, E>,
    _: &K,
    batch: B,
) -> (B, TypeQuery<(B::Error, E)>, TypeQuery<B::Error>) {
    (batch, TypeQuery::NEW, TypeQuery::NEW)
}

pub fn collapse<R, V, E, K, Form, B: BatchFunction<K, V, Form>>(
    _: Shape<R, V, E>,
    site: &'static Site,
    per_request: bool,
    key: K,
    batch: B,
    sharing: Sharing<B::Error, E>,
) -> Joined<V, E> {
    batch.submit(site, per_request, key, sharing)
}

impl<B: Clone + Send + Sync + 'static, E: From<B>> TypeQuery<(B, E)> {
    pub fn breaker_sharing(&self, describe: Describe<B>) -> Sharing<B, E> {
        Sharing {
            describe,
            share: |error, _| Shared::Cloneable(Arc::new(error)),
            receive: |error| error.downcast_ref::<B>().cloned().map(E::from),
        }
    }
}

impl<B: Into<Box<dyn StdError + Send + Sync>>, E> SecondChoice<(B, E)> {
    pub fn breaker_sharing(&self, describe: Describe<B>) -> Sharing<B, E> {
        Sharing { describe, share: |error, _| Shared::Source(error.into()), receive: |_| None }
    }
}

impl<B, E> LastChoice<(B, E)> {
    pub fn breaker_sharing(&self, describe: Describe<B>) -> Sharing<B, E> {
        let share = |error, describe: Describe<B>| {
            Shared::Source(
                describe(&error).unwrap_or_else(|| std::any::type_name::<B>().to_owned()).into(),
            )
        };
        Sharing { describe, share, receive: |_| None }
    }
}
