//! Joins a batch, whose function has been checked.

use super::BatchFunction;
use crate::__private::{Shape, TypeQuery};
use crate::registry::site::Site;
use crate::request::collapse::{Joined, Sharing};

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
