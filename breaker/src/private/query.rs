//! Asks what a type can do, without demanding it.
//!
//! Method lookup skips an inherent impl whose bounds do not hold and goes on through `Deref`. The
//! methods have long names so that no trait of the user's is found on the way.

use std::error::Error as StdError;
use std::fmt::{Debug, Display};
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use crate::base::text::try_format;
use crate::call::{Describe, Forget, Hold, Visit};
use crate::error::{Failure, chain, search};

pub struct TypeQuery<V>(SecondChoice<V>);
pub struct SecondChoice<V>(ThirdChoice<V>);
pub struct ThirdChoice<V>(LastChoice<V>);
pub struct LastChoice<V>(PhantomData<fn() -> V>);

impl<V> TypeQuery<V> {
    pub(crate) const NEW: Self = Self(SecondChoice(ThirdChoice(LastChoice(PhantomData))));

    pub fn of(_: &V) -> Self {
        Self::NEW
    }
}

impl<V> Deref for TypeQuery<V> {
    type Target = SecondChoice<V>;

    fn deref(&self) -> &SecondChoice<V> {
        &self.0
    }
}

impl<V> Deref for SecondChoice<V> {
    type Target = ThirdChoice<V>;

    fn deref(&self) -> &ThirdChoice<V> {
        &self.0
    }
}

impl<V> Deref for ThirdChoice<V> {
    type Target = LastChoice<V>;

    fn deref(&self) -> &LastChoice<V> {
        &self.0
    }
}

impl<V: Display> TypeQuery<V> {
    #[inline]
    pub fn breaker_describe(&self) -> Describe<V> {
        |value| try_format(format_args!("{value}"))
    }
}

impl<V: Debug> SecondChoice<V> {
    #[inline]
    pub fn breaker_describe(&self) -> Describe<V> {
        |value| try_format(format_args!("{value:?}"))
    }
}

impl<V: StdError> TypeQuery<V> {
    #[inline]
    pub fn breaker_visit(&self) -> Visit<V> {
        |error, each| search::visit_sources(error, each)
    }
}

/// anyhow's error, or a box.
impl<V: Deref<Target: StdError>> SecondChoice<V> {
    #[inline]
    pub fn breaker_visit(&self) -> Visit<V> {
        |error, each| search::visit_sources(&**error, each)
    }
}

impl<E: Display> SecondChoice<Failure<E>> {
    #[inline]
    pub fn breaker_visit(&self) -> Visit<Failure<E>> {
        |failure, each| search::visit_text(failure, each)
    }
}

impl<E: Display> ThirdChoice<Arc<E>> {
    #[inline]
    pub fn breaker_visit(&self) -> Visit<Arc<E>> {
        |error, each| search::visit_text(error, each)
    }
}

impl<E> ThirdChoice<Failure<E>> {
    #[inline]
    pub fn breaker_visit(&self) -> Visit<Failure<E>> {
        |failure, each| {
            if let Failure::Breaker(error) = failure {
                search::visit_sources(error, each);
            }
        }
    }
}

/// anyhow's error, or a box. A pattern is matched against the first of its causes that has the pattern's type.
impl<V: DerefMut<Target = dyn StdError + Send + Sync>> TypeQuery<V> {
    #[inline]
    pub fn breaker_for_pattern<'e, Cause: StdError + 'static>(
        &self,
        error: &'e V,
    ) -> Option<&'e Cause> {
        chain::find(&**error)
    }
}

impl SecondChoice<Box<dyn StdError>> {
    #[inline]
    #[expect(clippy::borrowed_box, reason = "it is the command's error type")]
    pub fn breaker_for_pattern<'e, Cause: StdError + 'static>(
        &self,
        error: &'e Box<dyn StdError>,
    ) -> Option<&'e Cause> {
        chain::find(&**error)
    }
}

impl<V: Send> TypeQuery<V> {
    #[inline]
    pub fn breaker_slot(&self) -> Hold<V> {
        Hold::empty()
    }
}

impl<T, E> TypeQuery<Result<T, E>> {
    pub fn breaker_succeeded(&self, result: &Result<T, E>) -> bool {
        result.is_ok()
    }
}

impl<V> LastChoice<V> {
    #[inline]
    pub fn breaker_describe(&self) -> Describe<V> {
        |_| None
    }

    #[inline]
    pub fn breaker_visit(&self) -> Visit<V> {
        |_, _| {}
    }

    #[inline]
    pub fn breaker_for_pattern<'e>(&self, error: &'e V) -> Option<&'e V> {
        Some(error)
    }

    #[inline]
    pub fn breaker_slot(&self) -> Forget {
        Forget
    }

    pub fn breaker_succeeded(&self, _: &V) -> bool {
        true
    }
}

impl<A, B> TypeQuery<(A, B)> {
    pub fn of_pair(_: &A, _: &B) -> Self {
        Self::NEW
    }
}

/// A path in lower case may be a constant, which takes more than its variant to match.
impl<V: PartialEq> TypeQuery<(V, V)> {
    pub fn breaker_may_equal(&self, value: &V, constant: &V) -> bool {
        value == constant
    }
}

impl<A, B> SecondChoice<(A, B)> {
    pub fn breaker_may_equal(&self, _: &A, _: &B) -> bool {
        true
    }
}
