//! Passes an argument to a fallback with the coercions of a direct call.
//!
//! A coercion that fails gives the compiler's own error, which cannot state our rule. So an argument
//! that certainly cannot be coerced is passed as it is, and fails the `Fallback` trait instead. The
//! steps are tried in order, as those of a `TypeQuery` are.

use std::cell::{Ref, RefMut};
use std::ffi::{CStr, OsStr};
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::path::Path;
use std::pin::Pin;
use std::ptr::NonNull;
use std::rc::{self, Rc};
use std::sync::{self, Arc};

use super::never_taken;
use super::result::Type;

pub struct Fit<Given, Wanted, const STEP: u8>(Type<(Given, Wanted)>);

#[inline]
pub fn fit<Given, Wanted>(_: Type<Given>, _: Type<Wanted>) -> Fit<Given, Wanted, 0> {
    Fit(PhantomData)
}

macro_rules! steps {
    ($($step:literal [$($generics:tt)*] $Given:ty, $Wanted:ty => $Passed:ty;)*) => {$(
        impl<$($generics)*> Fit<$Given, $Wanted, $step> {
            #[inline]
            pub fn breaker_pass(&self, argument: $Passed) -> $Passed {
                argument
            }
        }

        impl<Given, Wanted> Deref for Fit<Given, Wanted, $step> {
            type Target = Fit<Given, Wanted, { $step + 1 }>;

            #[inline]
            fn deref(&self) -> &Self::Target {
                &Fit(PhantomData)
            }
        }
    )*};
}

steps! {
    0 [G] G, G => G;
    1 ['g, 'w, A: ?Sized, B: ?Sized] &'g A, &'w mut B => &'g A;
    // References, through up to two `Deref`s. Beyond those the compiler decides.
    2 [G: Reference, W: Reference<To = G::To>] G, W => W;
    3 [G: Reference<To: Deref<Target = W::To>>, W: Reference] G, W => W;
    4 [G: Reference<To: Deref<Target: Deref<Target = W::To>>>, W: Reference] G, W => W;
    5 [G: Reference<To: Deref<Target: Deref<Target: Deref>>>, W: Reference] G, W => W;
    // Unsizing: to a slice, and to what can only be a trait object.
    6 [G: Pointer<To = [T; N]>, W: Pointer<To = [T]>, T, const N: usize] G, W => W;
    7 [G: Pointer, W: RawPointer] G, W => W;
    8 [G, W: Pointer<To: NoTraitObject>] G, W => G;
    9 [G: Pointer, W: Pointer] G, W => W;
}

impl<Given, Wanted> Fit<Given, Wanted, 10> {
    pub fn breaker_pass(&self, argument: Given) -> Given {
        argument
    }
}

/// An owned receiver goes to the fallback in the form that it takes, as in a method call.
macro_rules! receivers {
    ($($step:literal [$($generics:tt)*] $Wanted:ty => $Passed:ty, $lend:ident;)*) => {$(
        impl<'a, $($generics)*> Fit<S, $Wanted, $step> {
            pub fn breaker_lend(&self, slot: &'a mut Option<S>) -> $Passed {
                slot.$lend().unwrap_or_else(|| never_taken())
            }
        }
    )*};
}

receivers! {
    0 [S] S => S, take;
    1 [S] &'a S => &'a S, as_ref;
    2 [S] &'a mut S => &'a mut S, as_mut;
    3 [S: Deref<Target = T>, T: ?Sized] &'a T => &'a T, as_deref;
    4 [S: DerefMut<Target = T>, T: ?Sized] &'a mut T => &'a mut T, as_deref_mut;
    5 [S, W] W => S, take;
}

pub trait Pointer {
    type To: ?Sized;
}

macro_rules! pointers {
    ($($Pointer:ty),*) => {$(
        impl<T: ?Sized> Pointer for $Pointer {
            type To = T;
        }
    )*};
}
pointers!(&T, &mut T, *const T, *mut T, NonNull<T>, Box<T>, Rc<T>, Arc<T>);
pointers!(rc::Weak<T>, sync::Weak<T>, Ref<'_, T>, RefMut<'_, T>);

impl<P: Pointer> Pointer for Pin<P> {
    type To = P::To;
}

pub trait Reference: Pointer {}
impl<T: ?Sized> Reference for &T {}
impl<T: ?Sized> Reference for &mut T {}

pub trait RawPointer {}
impl<T: ?Sized> RawPointer for *const T {}
impl<T: ?Sized> RawPointer for *mut T {}

pub trait NoTraitObject {}
impl<T> NoTraitObject for T {}
impl<T> NoTraitObject for [T] {}
impl NoTraitObject for str {}
impl NoTraitObject for CStr {}
impl NoTraitObject for OsStr {}
impl NoTraitObject for Path {}
