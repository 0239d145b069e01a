//! The functions that an attribute can name, other than fallbacks.

use std::collections::HashMap;
use std::hash::{BuildHasher, Hash};
use std::mem::discriminant;
use std::time::Duration;

use super::{Nothing, Rival, Same};
use crate::__private::{Type, never_taken};
use crate::call::{Classification, Outcome};
use crate::error::Error;
use crate::registry::site::Site;
use crate::request::collapse::{self, Joined, Sharing};
use crate::state::CheckFuture;

#[diagnostic::on_unimplemented(
    message = "`on_refusal` must take a `breaker::Error` and return `{E}`, the command's error type",
    label = "this is not such a function",
    note = "it is not `async`, and returns the error itself, not a `Result`; to answer with a value, use a fallback"
)]
pub trait OnRefusal<E, Form> {
    /// `Self`, but unknown if this trait is not met, so that using it adds no second error.
    type Checked: FnOnce(Error) -> E;
    fn checked(_: Type<E>, function: Self) -> Self::Checked;
}

#[diagnostic::do_not_recommend]
impl<F: FnOnce(Error) -> E, E> OnRefusal<E, ()> for F {
    type Checked = F;

    #[inline]
    fn checked(_: Type<E>, function: F) -> F {
        function
    }
}

#[diagnostic::do_not_recommend]
impl<F: Nothing, E> OnRefusal<E, Rival> for F {
    type Checked = fn(Error) -> E;

    fn checked(_: Type<E>, _: F) -> Self::Checked {
        never_taken()
    }
}

#[diagnostic::on_unimplemented(
    message = "a `health_check` must be an `async fn() -> Result<_, _>` whose future is `Send`",
    label = "this is not such a function",
    note = "it runs in the background, so it can take no arguments"
)]
pub trait HealthCheck<Form> {
    fn start(check: Self) -> CheckFuture;
}

#[diagnostic::do_not_recommend]
impl<C: FnOnce() -> F, F: Future<Output = Result<T, E>> + Send + 'static, T, E>
    HealthCheck<(F, T, E)> for C
{
    fn start(check: C) -> CheckFuture {
        let checking = check();
        Box::pin(async move { checking.await.is_ok() })
    }
}

#[diagnostic::do_not_recommend]
impl<C: Nothing> HealthCheck<Rival> for C {
    fn start(_: C) -> CheckFuture {
        never_taken()
    }
}

#[diagnostic::on_unimplemented(
    message = "`delay_from` must be a `fn(&{E}) -> Option<Duration>`",
    label = "this is not such a function",
    note = "it reads the server's Retry-After from the error, and returns `None` to use the backoff"
)]
pub trait DelayFrom<E, Form> {
    fn read(error: &E, function: Self) -> Option<Duration>;
}

#[diagnostic::do_not_recommend]
impl<F: Fn(&E) -> Option<Duration>, E> DelayFrom<E, ()> for F {
    fn read(error: &E, function: F) -> Option<Duration> {
        function(error)
    }
}

#[diagnostic::do_not_recommend]
impl<F: Nothing, E> DelayFrom<E, Rival> for F {
    fn read(_: &E, _: F) -> Option<Duration> {
        never_taken()
    }
}

#[diagnostic::on_unimplemented(
    message = "a function in place of a pattern must be a `fn(&{V}) -> bool`",
    label = "this is not such a function",
    note = "for any other, write a closure, as in `|error| error.is_transient()`"
)]
pub trait Test<V, Form> {
    fn passes(value: &V, test: Self) -> bool;
}

#[diagnostic::do_not_recommend]
impl<F: Fn(&V) -> bool, V> Test<V, ()> for F {
    fn passes(value: &V, test: F) -> bool {
        test(value)
    }
}

/// The macro cannot tell a function from a variant whose name is in lower case.
#[diagnostic::do_not_recommend]
impl<V> Test<V, Rival> for V {
    fn passes(value: &V, variant: V) -> bool {
        discriminant(value) == discriminant(&variant)
    }
}

#[diagnostic::on_unimplemented(
    message = "`on_retry` must be a `fn(&{Cause}, Duration)`",
    label = "this is not such a function",
    note = "it is not `async`, gets the failure and the wait that follows, and returns nothing"
)]
pub trait OnRetry<Cause, Form> {
    fn tell(cause: &Cause, wait: Duration, function: Self);
}

#[diagnostic::do_not_recommend]
impl<F: Fn(&Cause, Duration), Cause> OnRetry<Cause, ()> for F {
    fn tell(cause: &Cause, wait: Duration, function: F) {
        function(cause, wait);
    }
}

#[diagnostic::do_not_recommend]
impl<F: Nothing, Cause> OnRetry<Cause, Rival> for F {
    fn tell(_: &Cause, _: Duration, _: F) {}
}

#[diagnostic::on_unimplemented(
    message = "`classify` must be a `fn(&{R}) -> breaker::Outcome`",
    label = "this is not such a function",
    note = "it is not `async`, takes a reference to the whole result, and returns `Outcome::healthy()`, `ignored()` or `failed()`"
)]
pub trait Classify<R, Form> {
    type Outcome: Classification;
    fn classify(result: &R, function: Self) -> Self::Outcome;
}

#[diagnostic::do_not_recommend]
impl<F: Fn(&R) -> O, R, O: Classification> Classify<R, ()> for F {
    type Outcome = O;

    #[inline]
    fn classify(result: &R, function: F) -> O {
        function(result)
    }
}

#[diagnostic::do_not_recommend]
impl<F: Nothing, R> Classify<R, Rival> for F {
    type Outcome = Outcome;

    fn classify(_: &R, _: F) -> Outcome {
        never_taken()
    }
}

#[diagnostic::on_unimplemented(
    message = "a hedge sends a request twice, and this `classify` is for a write that must not repeat",
    label = "this returns a `WriteOutcome`",
    note = "remove `hedge`, or use `breaker::http::idempotent` if the call is safe to repeat"
)]
pub trait SafeToHedge<Form> {
    fn checked(outcome: Self) -> Outcome;
}

#[diagnostic::do_not_recommend]
impl<O: Same<Outcome>> SafeToHedge<()> for O {
    #[inline]
    fn checked(outcome: O) -> Outcome {
        outcome.same()
    }
}

#[diagnostic::do_not_recommend]
impl<O: Nothing> SafeToHedge<Rival> for O {
    fn checked(_: O) -> Outcome {
        never_taken()
    }
}

#[diagnostic::on_unimplemented(
    message = "a batch function must be an `async fn(Vec<{K}>) -> Result<HashMap<{K}, {V}>, _>`",
    label = "this is not such a function",
    note = "answers are matched by key, so it returns a map",
    note = "the key must be `Hash + Eq + Clone`, the value `Clone`, and both and the future `Send + 'static`"
)]
pub trait BatchFunction<K, V, Form> {
    type Error;
    /// As for [`OnRefusal::Checked`].
    type Checked;

    fn checked(_: Type<K>, _: Type<V>, function: Self) -> Self::Checked;

    fn submit<E>(
        self,
        site: &'static Site,
        per_request: bool,
        key: K,
        sharing: Sharing<Self::Error, E>,
    ) -> Joined<V, E>;
}

#[diagnostic::do_not_recommend]
impl<Function, F, K, V, S, B> BatchFunction<K, V, (F, S, B)> for Function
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

    fn checked(_: Type<K>, _: Type<V>, function: Self) -> Self {
        function
    }

    fn submit<E>(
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
impl<Function: Nothing, K, V> BatchFunction<K, V, Rival> for Function {
    type Error = ();
    type Checked = ();

    fn checked(_: Type<K>, _: Type<V>, _: Self) {}

    fn submit<E>(self, _: &'static Site, _: bool, _: K, _: Sharing<(), E>) -> Joined<V, E> {
        never_taken()
    }
}
