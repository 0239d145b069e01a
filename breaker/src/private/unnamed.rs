//! Takes an argument that a body never names to the body's thread, if its type allows that.

use std::sync::{Arc, Mutex};

use super::query::{LastChoice, TypeQuery};

/// Tells whether a type `T` is sure to be `'static`, in a function with `where fn(T): Outlives`.
///
/// The compiler prefers a `where` clause to an `impl`, unless the clause names no generic parameter and
/// no lifetime. Only then does it see that `Lifetime` is `Static`. The function pointer binds a lifetime
/// that `T` hides.
pub trait Outlives {
    type Lifetime;
}

pub struct Static;

impl<T> Outlives for T {
    type Lifetime = Static;
}

pub fn query_unnamed<V, Lifetime>(_: &V) -> TypeQuery<(V, Lifetime)> {
    TypeQuery::NEW
}

/// Lets the bodies of several attempts, on their threads, keep alive a value that none of them reads.
pub fn shareable<T>(unnamed: T) -> Arc<Mutex<T>> {
    Arc::new(Mutex::new(unnamed))
}

impl<V: Send> TypeQuery<(V, Static)> {
    /// What goes to the thread, and what stays with the caller.
    pub fn breaker_hand_over(&self, unnamed: V) -> (V, ()) {
        (unnamed, ())
    }
}

impl<V: Clone + Send> TypeQuery<(V, Static)> {
    pub fn breaker_share(&self, unnamed: &V) -> V {
        unnamed.clone()
    }
}

impl<V, Lifetime> LastChoice<(V, Lifetime)> {
    pub fn breaker_hand_over(&self, unnamed: V) -> ((), V) {
        ((), unnamed)
    }

    pub fn breaker_share(&self, _: &V) {}
}
