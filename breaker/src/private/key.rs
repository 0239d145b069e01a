//! Makes owned keys from expressions over a function's arguments.

use std::hash::Hash;
use std::ops::Deref;

use super::result::Shape;
use super::{Nothing, Rival};
use crate::base::key::Key;
use crate::call::{Call, Describe};
use crate::registry::site::Site;
use crate::request::cache::{Cached, Origin};

/// Looks through references, so that `id`, `&id` and `&&id` make one key. It works as `Probe` does.
pub struct Peel<'a, V: ?Sized>(PeelOne<'a, V>);
pub struct PeelOne<'a, V: ?Sized>(PeelNone<'a, V>);
pub struct PeelNone<'a, V: ?Sized>(&'a V);

pub fn peel<V: ?Sized>(value: &V) -> Peel<'_, V> {
    Peel(PeelOne(PeelNone(value)))
}

impl<'a, V: ?Sized> Deref for Peel<'a, V> {
    type Target = PeelOne<'a, V>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<'a, V: ?Sized> Deref for PeelOne<'a, V> {
    type Target = PeelNone<'a, V>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<'a, V: ?Sized> Peel<'a, &&V> {
    pub fn breaker_peeled(&self) -> &'a V {
        self.0.0.0
    }
}

impl<'a, V: ?Sized> PeelOne<'a, &V> {
    pub fn breaker_peeled(&self) -> &'a V {
        self.0.0
    }
}

impl<'a, V: ?Sized> PeelOne<'a, &mut V> {
    pub fn breaker_peeled(&self) -> &'a V {
        self.0.0
    }
}

impl<'a, V: ?Sized> PeelOne<'a, Option<&V>> {
    pub fn breaker_peeled(&self) -> Option<&'a V> {
        *self.0.0
    }
}

impl<'a, V: ?Sized> PeelNone<'a, V> {
    pub fn breaker_peeled(&self) -> &'a V {
        self.0
    }
}

#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be part of a key",
    label = "a key is copied and compared",
    note = "a key's owned form must be `Clone + Hash + Eq + Send + Sync + 'static`",
    note = "name just what tells calls apart, as in `cache_key = id` or `key = url.host()`"
)]
pub trait KeyPart<Form> {
    type Owned: Hash + Eq + Send + Sync + 'static;
    fn owned(self) -> Self::Owned;
}

#[diagnostic::do_not_recommend]
impl<V: ToOwned<Owned: Hash + Eq + Send + Sync + 'static> + ?Sized> KeyPart<()> for &V {
    type Owned = V::Owned;

    fn owned(self) -> V::Owned {
        V::to_owned(self)
    }
}

#[diagnostic::do_not_recommend]
impl<P: KeyPart<()>> KeyPart<()> for Option<P> {
    type Owned = Option<P::Owned>;

    fn owned(self) -> Self::Owned {
        self.map(P::owned)
    }
}

#[diagnostic::do_not_recommend]
impl<P: Nothing> KeyPart<Rival> for P {
    type Owned = ();

    fn owned(self) {}
}

pub fn key_part<P: KeyPart<Form>, Form>(part: P) -> P::Owned {
    part.owned()
}

pub fn key<K: Hash + Eq + Send + Sync + 'static>(key: K) -> Key {
    Key::new(key)
}

pub fn use_key<K: Hash + Eq + Send + Sync + 'static>(
    call: &mut Call<'_>,
    describe: Describe<K>,
    key: K,
) {
    call.use_key(Key::new(key), |key| key.value().downcast_ref().and_then(describe));
}

pub fn address<V: ?Sized>(receiver: &V) -> usize {
    std::ptr::from_ref(receiver).addr()
}

#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be kept in the request cache",
    label = "each caller gets a clone of the value",
    note = "it must be `Clone + Send + Sync + 'static`; put it in an `Arc`, or remove `cache`"
)]
pub trait Cacheable: Sized {
    fn open(site: &'static Site, origin: Origin, key: impl FnOnce() -> Key) -> Cached<Self>;
}

#[diagnostic::do_not_recommend]
impl<T: Clone + Send + Sync + 'static> Cacheable for T {
    fn open(site: &'static Site, origin: Origin, key: impl FnOnce() -> Key) -> Cached<T> {
        Cached::of_site(site, origin, key)
    }
}

pub fn cache<R, T: Cacheable, E>(
    _: Shape<R, T, E>,
    site: &'static Site,
    receiver: usize,
    key: impl FnOnce() -> Key,
) -> Cached<T> {
    // The name of a closure's type includes the generic arguments of the function around it.
    T::open(site, Origin { function: std::any::type_name_of_val(&key), receiver }, key)
}
