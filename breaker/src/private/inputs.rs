//! Gives each attempt the arguments of an annotated function.

use std::marker::PhantomData;
use std::ops::Deref;
use std::panic::UnwindSafe;
use std::sync::{Arc, Mutex};

use super::query::{LastChoice, SecondChoice, TypeQuery};
use super::result::Type;

/// Stands in a branch that is never taken, to give the other branch its type.
pub fn never_mut<'a, T: ?Sized>() -> &'a mut T {
    super::never_taken()
}

/// An original that an attempt will clone. A future that held a `&T` would need `T: Sync`.
pub struct Lent<'a, T>(&'a mut T);

/// It is only read.
impl<T: UnwindSafe> UnwindSafe for Lent<'_, T> {}

impl<'a, T> Lent<'a, T> {
    #[inline]
    pub fn new(original: &'a mut T) -> Self {
        Self(original)
    }

    #[inline]
    pub fn get(self) -> &'a mut T {
        self.0
    }
}

/// What a pattern binds when it is matched against a `&mut` to the whole value.
pub trait Content {
    /// Points at what the pattern would bind when matched against the value itself.
    type Pointer: Deref;
    fn pointer(self) -> Self::Pointer;
}

impl<T> Content for &mut T {
    type Pointer = Self;

    fn pointer(self) -> Self {
        self
    }
}

/// The pattern has looked through a reference, so it binds a reference either way.
impl<T: ?Sized> Content for &T {
    type Pointer = std::mem::ManuallyDrop<Self>;

    fn pointer(self) -> Self::Pointer {
        std::mem::ManuallyDrop::new(self)
    }
}

pub fn content<C: Content>(bound: C) -> C::Pointer {
    bound.pointer()
}

pub fn query_part<Part, Whole>(_: &Part, _: Type<Whole>) -> TypeQuery<(Part, Whole)> {
    TypeQuery::NEW
}

/// Where an attempt gets one part of a pattern from.
pub enum PartSource<Part, Whole> {
    Clone(Part),
    /// The part is not `Clone`, but the whole has a `Clone` of its own.
    CloneOfWhole(fn(&Whole) -> Whole),
}

impl<Part, Whole> PartSource<Part, Whole> {
    pub fn part(self, whole: &Whole, take: impl FnOnce(Whole) -> Part) -> Part {
        match self {
            Self::Clone(part) => part,
            Self::CloneOfWhole(clone) => take(clone(whole)),
        }
    }
}

// Each also names the type that must be `Clone`, for the compiler to complain of.
impl<Part: Clone, Whole> TypeQuery<(Part, Whole)> {
    pub fn breaker_source(&self, part: &Part) -> (PartSource<Part, Whole>, Type<Part>) {
        (PartSource::Clone(part.clone()), PhantomData)
    }
}

impl<Part, Whole: Clone> SecondChoice<(Part, Whole)> {
    pub fn breaker_source(&self, _: &Part) -> (PartSource<Part, Whole>, Type<Whole>) {
        (PartSource::CloneOfWhole(Whole::clone), PhantomData)
    }
}

impl<Part, Whole> LastChoice<(Part, Whole)> {
    pub fn breaker_source(&self, _: &Part) -> (PartSource<Part, Whole>, Type<Part>) {
        super::never_taken()
    }
}

/// An original whose parts are dropped in the order that the pattern of its parameter gives them.
pub struct Destructured<T> {
    whole: Option<T>,
    drop: fn(T),
}

impl<T> Destructured<T> {
    pub fn new(whole: T, drop: fn(T)) -> Self {
        Self { whole: Some(whole), drop }
    }

    pub fn get(&mut self) -> &mut T {
        self.whole.as_mut().unwrap_or_else(|| unreachable!("only `take` empties it"))
    }

    pub fn take(mut self) -> T {
        self.whole.take().unwrap_or_else(|| unreachable!("only `take` empties it"))
    }
}

impl<T> Drop for Destructured<T> {
    fn drop(&mut self) {
        self.whole.take().map(self.drop);
    }
}

/// Lets the bodies of several attempts, on their threads, keep alive a value that none of them reads.
pub fn shareable<T>(unnamed: T) -> Arc<Mutex<T>> {
    Arc::new(Mutex::new(unnamed))
}

impl<V: Send> TypeQuery<V> {
    /// What goes to the thread, and what stays with the caller.
    pub fn breaker_hand_over(&self, unnamed: V) -> (V, ()) {
        (unnamed, ())
    }
}

impl<V: Clone + Send> TypeQuery<V> {
    pub fn breaker_share(&self, unnamed: &V) -> V {
        unnamed.clone()
    }
}

impl<V> LastChoice<V> {
    pub fn breaker_hand_over(&self, unnamed: V) -> ((), V) {
        ((), unnamed)
    }

    pub fn breaker_share(&self, _: &V) {}
}
