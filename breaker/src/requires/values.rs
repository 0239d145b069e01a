//! Results, errors, arguments and keys.

use std::hash::Hash;
use std::io;
use std::pin::Pin;

use super::{Nothing, Rival};
use crate::__private::{
    ByFrom, ByVariant, IsResult, OpenCache, OpenStale, Shape, Type, never_taken,
};
use crate::call::{LastGood, Spawner, to_tokens};
use crate::error::{Error, Failure};
use crate::request::cached::Cached;

#[diagnostic::on_unimplemented(
    message = "a command must return a `Result`, but this is `{Self}`",
    label = "not a `Result`",
    note = "return a `Result<T, E>`, so that a failure can be told from a success",
    note = "if this is an alias of a boxed future, end its name in `Future`, or end the function in `Box::pin(...)`"
)]
pub trait CommandResult<T, E, Proof>: Sized {
    const SHAPE: (Shape<Self, T, E>, Proof);
}

#[diagnostic::do_not_recommend]
impl<T, E> CommandResult<T, E, IsResult> for Result<T, E> {
    const SHAPE: (Shape<Self, T, E>, IsResult) = (Shape::NEW, IsResult);
}

#[diagnostic::on_unimplemented(
    message = "the error type `{Self}` cannot carry a refusal, such as an open circuit or a timeout; add `on_refusal = |error| ...`",
    label = "`{Self}` has no way to hold a `breaker::Error`",
    note = "`on_refusal` takes a closure or a function from `breaker::Error` to `{Self}`",
    note = "or implement `From<breaker::Error>` or `From<std::io::Error>` for the type, or return `Result<_, breaker::Failure<{Self}>>`",
    note = "a command with a fallback needs none of these, unless it has `fallback_max_concurrent`, a `state_key` or `stream`"
)]
pub trait CarriesRefusal<Form>: Sized {
    fn converter(_: Type<Form>, _: Type<Self>) -> fn(Error) -> Self;
}

pub struct ByIoError;

#[diagnostic::do_not_recommend]
impl<E: From<Error>> CarriesRefusal<ByFrom> for E {
    #[inline]
    fn converter(_: Type<ByFrom>, _: Type<E>) -> fn(Error) -> E {
        E::from
    }
}

#[diagnostic::do_not_recommend]
impl<E> CarriesRefusal<ByVariant> for Failure<E> {
    #[inline]
    fn converter(_: Type<ByVariant>, _: Type<Self>) -> fn(Error) -> Self {
        Self::Breaker
    }
}

#[diagnostic::do_not_recommend]
impl<E: From<io::Error>> CarriesRefusal<ByIoError> for E {
    #[inline]
    fn converter(_: Type<ByIoError>, _: Type<E>) -> fn(Error) -> E {
        |error| io::Error::from(error).into()
    }
}

#[diagnostic::on_unimplemented(
    message = "`{Self}` must be `Clone`, because a retry, a hedge or the fallback needs it again",
    label = "each attempt gets a clone of this",
    note = "derive `Clone` for the type, or add the bound `Clone` if it is generic",
    note = "to avoid the clone, take it as a written `&` (or `&mut`, with no hedge), or use `default_fallback` and no retry or hedge"
)]
pub trait CloneForEachAttempt<Form>: Sized {
    fn clone(original: &Self) -> Self;

    #[inline]
    fn check(_: Type<Self>) {}
}

#[diagnostic::do_not_recommend]
impl<T: Clone> CloneForEachAttempt<()> for T {
    #[inline]
    fn clone(original: &T) -> T {
        Clone::clone(original)
    }
}

#[diagnostic::do_not_recommend]
impl<T: Nothing> CloneForEachAttempt<Rival> for T {
    fn clone(_: &T) -> T {
        never_taken()
    }
}

#[diagnostic::on_unimplemented(
    message = "`{Self}` must be `Send + 'static`, because a body with `isolation = \"task\"` is spawned",
    label = "this cannot go to another thread",
    note = "take an owned type that is `Send`, such as an `Arc` in place of an `Rc`, or add the bounds if it is generic"
)]
pub trait SentToTask<Form>: Sized {
    #[inline]
    fn check(_: Type<Self>) {}
}

#[diagnostic::do_not_recommend]
impl<T: Send> SentToTask<()> for T {}

#[diagnostic::do_not_recommend]
impl<T: Nothing> SentToTask<Rival> for T {}

#[diagnostic::on_unimplemented(
    message = "`{Self}` must be `Send + 'static`, because a body with `isolation = \"task\"` returns it from another task",
    label = "this cannot come from another thread",
    note = "for a boxed error, write `Box<dyn Error + Send + Sync>`"
)]
pub trait TaskResult<Form>: Sized {
    fn spawner(_: Type<Self>) -> Spawner<Self>;
}

#[diagnostic::do_not_recommend]
impl<R: Send + 'static> TaskResult<()> for R {
    fn spawner(_: Type<R>) -> Spawner<R> {
        Spawner::NEW
    }
}

#[diagnostic::do_not_recommend]
impl<R: Nothing> TaskResult<Rival> for R {
    fn spawner(_: Type<R>) -> Spawner<R> {
        never_taken()
    }
}

#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be part of a key, which must be `Clone + Hash + Eq + Send + Sync + 'static`",
    label = "a key is copied and compared",
    note = "derive what the type lacks; for a float, use its `to_bits()` or round it to an integer",
    note = "or name just what tells calls apart, as in `cache_key = id`, `stale(key = id)` or `key = url.host()`"
)]
pub trait KeyPart<Form> {
    type Owned: Hash + Eq + Send + Sync + 'static;
    fn owned(part: &Self) -> Self::Owned;
}

#[diagnostic::do_not_recommend]
impl<V: ToOwned<Owned: Hash + Eq + Send + Sync + 'static> + ?Sized> KeyPart<()> for V {
    type Owned = V::Owned;

    fn owned(part: &V) -> V::Owned {
        part.to_owned()
    }
}

#[diagnostic::do_not_recommend]
impl<V: Nothing + ?Sized> KeyPart<Rival> for V {
    type Owned = ();

    fn owned(_: &V) {}
}

#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be kept in the request cache",
    label = "each caller gets a clone of the value",
    note = "it must be `Clone + Send + Sync + 'static`; put it in an `Arc`, or remove `cache`"
)]
pub trait CachedValue<Form>: Sized {
    fn opener(_: Type<Self>) -> OpenCache<Self>;
}

#[diagnostic::do_not_recommend]
impl<T: Clone + Send + Sync + 'static> CachedValue<()> for T {
    #[inline]
    fn opener(_: Type<T>) -> OpenCache<T> {
        |site, origin, key| Cached::of_site(site, origin, key)
    }
}

#[diagnostic::do_not_recommend]
impl<T: Nothing> CachedValue<Rival> for T {
    fn opener(_: Type<T>) -> OpenCache<T> {
        never_taken()
    }
}

#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be kept as a stale value",
    label = "a clone of each good value is kept",
    note = "it must be `Clone + Send + Sync + 'static`; put it in an `Arc`, or remove `stale`"
)]
pub trait StaleValue<Form>: Sized {
    fn opener(_: Type<Self>) -> OpenStale<Self>;
}

#[diagnostic::do_not_recommend]
impl<T: Clone + Send + Sync + 'static> StaleValue<()> for T {
    #[inline]
    fn opener(_: Type<T>) -> OpenStale<T> {
        LastGood::new
    }
}

#[diagnostic::do_not_recommend]
impl<T: Nothing> StaleValue<Rival> for T {
    fn opener(_: Type<T>) -> OpenStale<T> {
        never_taken()
    }
}

#[diagnostic::on_unimplemented(
    message = "`cost` takes a whole number of tokens, not a `{Self}`",
    label = "not an integer",
    note = "round a float, as in `cost = weight.ceil() as u32`"
)]
pub trait Cost<Form>: Sized {
    fn tokens(cost: Self) -> u32;
}

#[diagnostic::do_not_recommend]
impl<N: TryInto<u64>> Cost<()> for N {
    #[inline]
    fn tokens(cost: N) -> u32 {
        to_tokens(cost)
    }
}

#[diagnostic::do_not_recommend]
impl<N: Nothing> Cost<Rival> for N {
    fn tokens(_: N) -> u32 {
        never_taken()
    }
}

#[diagnostic::on_unimplemented(
    message = "a command wraps its future in one of its own, so it cannot return `{Self}`",
    label = "no other future has this type",
    note = "return `impl Future`, or a `Pin<Box<dyn Future>>` under any alias, or make the function an `async fn`"
)]
pub trait BoxedFuture<Form> {
    /// `Self`, but unknown if this trait is not met, so that using it adds no second error.
    type Checked;
    fn converter(_: Type<Self>) -> fn(Self::Checked) -> Self;
}

/// As a bound it lets an impl be a candidate, and so keeps `Rival` out of the message.
pub trait PinnedBox {}
impl<F: ?Sized> PinnedBox for Pin<Box<F>> {}

#[diagnostic::do_not_recommend]
impl<F: PinnedBox> BoxedFuture<()> for F {
    type Checked = Self;

    #[inline]
    fn converter(_: Type<Self>) -> fn(Self) -> Self {
        |future| future
    }
}

#[diagnostic::do_not_recommend]
impl<F: Nothing> BoxedFuture<Rival> for F {
    type Checked = Self;

    fn converter(_: Type<Self>) -> fn(Self) -> Self {
        |future| future
    }
}
