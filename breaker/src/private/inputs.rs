//! Gives each attempt the arguments of an annotated function.

use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::panic::UnwindSafe;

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

/// Asks how the part that `take` gives can be reached inside its whole.
pub fn query_access<Part, Whole>(
    _: Type<Whole>,
    _take: impl FnOnce(Whole) -> Part,
) -> TypeQuery<(Part, Whole)> {
    TypeQuery::NEW
}

// A field of a packed struct cannot be borrowed. So a pattern is matched against the whole itself
// for a part that it can copy, and against a reference for any other.
impl<Part: Copy, Whole> TypeQuery<(Part, Whole)> {
    pub fn breaker_matched<'a>(&self, whole: &'a Whole) -> &'a Whole {
        whole
    }

    pub fn breaker_pointer(&self, part: Part) -> ManuallyDrop<Part> {
        ManuallyDrop::new(part)
    }
}

impl<Part, Whole> LastChoice<(Part, Whole)> {
    pub fn breaker_matched<'a>(&self, whole: &'a Whole) -> ManuallyDrop<&'a Whole> {
        ManuallyDrop::new(whole)
    }

    pub fn breaker_pointer<Borrowed>(&self, part: Borrowed) -> Borrowed {
        part
    }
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

// Nothing can be moved out of a type with `Drop`. So a part that is bound by `ref` is taken from
// a clone of the whole only where there is no other way.
impl<Part: Clone, Whole> TypeQuery<(Part, Whole)> {
    pub fn breaker_taken_from<'a>(&self, _: Whole) -> &'a Whole {
        super::never_taken()
    }

    pub fn breaker_taken<Borrowed>(&self, _: Borrowed) -> Part {
        super::never_taken()
    }
}

impl<Part, Whole> LastChoice<(Part, Whole)> {
    pub fn breaker_taken_from(&self, whole: Whole) -> Whole {
        whole
    }

    pub fn breaker_taken(&self, part: Part) -> Part {
        part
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
