//! Makes owned keys, and a call's own values, from expressions over a function's arguments.

use std::borrow::Cow;
use std::hash::Hash;
use std::ops::Deref;

use crate::base::key::{Key, hash};
use crate::call::{Call, Describe, LastGood};
use crate::context;
use crate::registry::site::Site;
use crate::request::cache::CallSite;
use crate::request::cached::Cached;
use crate::settings::{CallValues, Setting, Value};

/// Looks through references, so that `id`, `&id` and `&&id` make one key. It works as `TypeQuery` does.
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

impl<V: ToOwned<Owned: Clone> + ?Sized> PeelOne<'_, Option<&V>> {
    pub fn breaker_peeled(&self) -> Cow<'_, Option<V::Owned>> {
        Cow::Owned(self.0.0.map(V::to_owned))
    }
}

impl<'a, V: ?Sized> PeelNone<'a, V> {
    pub fn breaker_peeled(&self) -> &'a V {
        self.0
    }
}

pub fn key<K: Hash + Eq + Send + Sync + 'static>(key: K) -> Key {
    Key::new(key)
}

pub fn use_key<K: Hash + Eq + Send + Sync + 'static>(
    call: &mut Call<'_>,
    describe: Describe<K>,
    key: K,
) {
    call.use_key(Key::new(key), &|key| key.value().downcast_ref().and_then(describe));
}

/// Tells receivers apart for the request cache. It works as `TypeQuery` does.
///
/// Nothing tells a borrower that a value has been dropped, so only its contents can show that another
/// has taken its address.
pub struct Receiver<'a, V: ?Sized>(ByAddress<'a, V>);
pub struct ByAddress<'a, V: ?Sized>(&'a V);

pub fn receiver<V: ?Sized>(receiver: &V) -> Receiver<'_, V> {
    Receiver(ByAddress(receiver))
}

impl<'a, V: ?Sized> Deref for Receiver<'a, V> {
    type Target = ByAddress<'a, V>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<V: Hash + ?Sized> Receiver<'_, V> {
    pub fn breaker_identity(&self) -> u64 {
        context::scope().map_or(0, |_| hash(&(self.0.breaker_identity(), self.0.0)))
    }
}

impl<V: ?Sized> ByAddress<'_, V> {
    pub fn breaker_identity(&self) -> u64 {
        std::ptr::from_ref(self.0).addr() as u64
    }
}

pub type OpenCache<T> = fn(&'static Site, CallSite, &mut dyn FnMut() -> Key) -> Cached<T>;

pub fn cache<T>(
    open: OpenCache<T>,
    site: &'static Site,
    receiver: u64,
    key: impl FnOnce() -> Key,
) -> Cached<T> {
    // The name of a closure's type includes the generic arguments of the function around it.
    let origin = CallSite { function: std::any::type_name_of_val(&key), receiver };
    let mut key = Some(key);
    open(site, origin, &mut || key.take().map_or_else(|| super::never_taken(), |key| key()))
}

pub type OpenStale<T> = fn(&'static str, Key) -> LastGood<T>;

pub fn stale<T>(open: OpenStale<T>, key: impl FnOnce() -> Key) -> LastGood<T> {
    open(std::any::type_name_of_val(&key), key())
}

pub fn use_state_key(call: &mut Call<'_>, key: impl FnOnce() -> Key) {
    call.use_state_key(std::any::type_name_of_val(&key), key());
}

pub fn use_cost(call: &mut Call<'_>, tokens: u32) {
    call.set_cost(tokens);
}

#[inline(never)]
pub fn use_values(call: &mut Call<'_>, given: &[(Setting, Option<f64>)]) {
    let mut values = CallValues::default();
    for (setting, number) in given {
        number.inspect(|number| values.put(*setting, &Value::Number(*number)));
    }
    call.use_values(&values);
}
