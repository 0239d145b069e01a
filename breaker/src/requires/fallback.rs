//! Calls a fallback that the macro cannot see, in whichever form it has.
//!
//! Its parameters are checked in two steps. The first counts them and reads their types, so that
//! the arguments can be coerced to them. The second makes the call.

use std::future::Pending;
use std::marker::PhantomData;

use super::{Nothing, Rival};
use crate::__private::{AlwaysOk, Reply, Type, Types, never_taken};
use crate::error::Failure;

pub struct NoCause;
pub struct WithCause;
/// A command whose error type is already `Failure<E>` need not have it wrapped twice.
pub struct WithFlatCause;

#[diagnostic::on_unimplemented(
    message = "this fallback must take the parameters `{Parameters}`, and may take the cause, `{Cause}`, after them",
    label = "it has too few or too many parameters, or is not a function",
    note = "a `fallback` takes the parameters of its command, in order, and a `default_fallback` takes none of them",
    note = "on a method, a bare name takes the receiver first, and a closure or a path such as `Self::name` does not"
)]
pub trait FallbackWithAsManyParameters<Parameters, Cause, Form> {
    /// `Self`, but unknown if this trait is not met, so that using it adds no second error.
    type Checked;
    type Wanted;
    fn parameters(
        _: Type<Parameters>,
        _: Type<Cause>,
        fallback: Self,
    ) -> (Self::Checked, Self::Wanted);
}

#[diagnostic::on_unimplemented(
    message = "this fallback must take the parameters `{Parameters}`, and may take the cause, `{Cause}`, after them",
    label = "its parameters have other types, or another order",
    note = "a `fallback` takes the parameters of its command, in order, and a `default_fallback` takes none of them",
    note = "on a method, a bare name takes the receiver first, and a closure or a path such as `Self::name` does not"
)]
pub trait Fallback<Parameters, Cause, Form> {
    type Output;
    fn call(arguments: Parameters, cause: Cause, fallback: Self) -> Self::Output;
}

#[diagnostic::on_unimplemented(
    message = "this fallback must take nothing, or only the cause, `{Cause}`",
    label = "it has other parameters, or is not a function",
    note = "a `fallback` takes the parameters of its command, in order, and a `default_fallback` takes none of them"
)]
pub trait FallbackWithNoParameters<Parameters, Cause, Form> {
    type Output;
    fn call(arguments: Parameters, cause: Cause, fallback: Self) -> Self::Output;
}

macro_rules! call {
    ($Trait:ident $($argument:ident $Given:ident)*) => {
        #[diagnostic::do_not_recommend]
        impl<Function: FnOnce($($Given),*) -> Output, Output, Cause, $($Given),*>
            $Trait<($($Given,)*), Cause, NoCause> for Function
        {
            type Output = Output;

            #[inline]
            fn call(($($argument,)*): ($($Given,)*), cause: Cause, fallback: Self) -> Output {
                drop(cause);
                fallback($($argument),*)
            }
        }

        #[diagnostic::do_not_recommend]
        impl<Function: FnOnce($($Given,)* Cause) -> Output, Output, Cause, $($Given),*>
            $Trait<($($Given,)*), Cause, WithCause> for Function
        {
            type Output = Output;

            #[inline]
            fn call(($($argument,)*): ($($Given,)*), cause: Cause, fallback: Self) -> Output {
                fallback($($argument,)* cause)
            }
        }

        #[diagnostic::do_not_recommend]
        impl<Function: FnOnce($($Given,)* Failure<Own>) -> Output, Output, Own, $($Given),*>
            $Trait<($($Given,)*), Failure<Failure<Own>>, WithFlatCause> for Function
        {
            type Output = Output;

            #[inline]
            fn call(($($argument,)*): ($($Given,)*), cause: Failure<Failure<Own>>, fallback: Self) -> Output {
                fallback($($argument,)* match cause {
                    Failure::Inner(failure) => failure,
                    Failure::Breaker(error) => Failure::Breaker(error),
                })
            }
        }
    };
}

macro_rules! count {
    ($Form:ident [$($Last:ident)?] $($Given:ident $Wanted:ident)*) => {
        #[diagnostic::do_not_recommend]
        impl<Function: FnOnce($($Wanted,)* $($Last)?) -> Output, Output, Cause, $($Given, $Wanted,)* $($Last)?>
            FallbackWithAsManyParameters<($($Given,)*), Cause, ($Form, $($Wanted,)* $($Last)?)> for Function
        {
            type Checked = Self;
            type Wanted = ($(Type<$Wanted>,)*);

            #[inline]
            fn parameters(_: Type<($($Given,)*)>, _: Type<Cause>, fallback: Self) -> (Self, Self::Wanted) {
                (fallback, ($(PhantomData::<fn() -> $Wanted>,)*))
            }
        }
    };
}

/// Implements the traits for this many parameters, and for each smaller number.
macro_rules! parameters {
    () => { call!(FallbackWithNoParameters); };
    ($first:ident $First:ident $FirstWanted:ident $($argument:ident $Given:ident $Wanted:ident)*) => {
        call!(Fallback $first $First $($argument $Given)*);
        count!(NoCause [] $First $FirstWanted $($Given $Wanted)*);
        count!(WithCause [Last] $First $FirstWanted $($Given $Wanted)*);

        impl<$First, $($Given),*> Types for (Type<$First>, $(Type<$Given>,)*) {
            type Tuple = ($First, $($Given,)*);
        }

        parameters!($($argument $Given $Wanted)*);
    };
}

parameters!(
    a A A2 b B B2 c C C2 d D D2 e E E2 f F F2 g G G2 h H H2 i I I2
    j J J2 k K K2 l L L2 m M M2 n N N2 o O O2 p P P2 q Q Q2
);

#[diagnostic::on_unimplemented(
    message = "the method of `fallback_to` must take the parameters `{Self}`, as the command of its name does",
    label = "for this command it takes `{Wanted}`",
    note = "change that method, or give this command `fallback = off` or a fallback of its own"
)]
pub trait FallbackToParameters<Wanted, Form> {
    fn checked(_: Type<Wanted>, arguments: Self) -> Wanted;
}

#[diagnostic::do_not_recommend]
impl<Parameters: Same<Wanted>, Wanted> FallbackToParameters<Wanted, ()> for Parameters {
    #[inline]
    fn checked(_: Type<Wanted>, arguments: Self) -> Wanted {
        arguments.same()
    }
}

#[diagnostic::do_not_recommend]
impl<Parameters: Nothing, Wanted> FallbackToParameters<Wanted, Rival> for Parameters {
    fn checked(_: Type<Wanted>, _: Self) -> Wanted {
        never_taken()
    }
}

/// As a bound it lets an impl be a candidate, and so keeps `Rival` out of the message.
pub trait Same<T> {
    fn same(self) -> T;
}

impl<T> Same<T> for T {
    #[inline]
    fn same(self) -> T {
        self
    }
}

pub struct SyncResult;
pub struct SyncValue;
pub struct AsyncResult;
pub struct AsyncValue;

#[diagnostic::on_unimplemented(
    message = "a fallback must return `{T}` or `Result<{T}, {E}>`, as its command does",
    label = "this fallback returns `{Self}`",
    note = "change the fallback's return type to one of the two"
)]
pub trait FallbackResult<T, E, Form> {
    type Later: Future<Output = Result<T, E>>;
    fn reply(_: Type<Result<T, E>>, answer: Self) -> Reply<T, E, Self::Later>;
}

#[diagnostic::do_not_recommend]
impl<T, E> FallbackResult<T, E, SyncResult> for Result<T, E> {
    type Later = Pending<Self>;

    #[inline]
    fn reply(_: Type<Self>, answer: Self) -> Reply<T, E, Self::Later> {
        Reply::Now(answer)
    }
}

#[diagnostic::do_not_recommend]
impl<T, E> FallbackResult<T, E, SyncValue> for T {
    type Later = Pending<Result<T, E>>;

    #[inline]
    fn reply(_: Type<Result<T, E>>, answer: T) -> Reply<T, E, Self::Later> {
        Reply::Now(Ok(answer))
    }
}

#[diagnostic::do_not_recommend]
impl<F: Future<Output = Result<T, E>>, T, E> FallbackResult<T, E, AsyncResult> for F {
    type Later = F;

    #[inline]
    fn reply(_: Type<Result<T, E>>, answer: F) -> Reply<T, E, F> {
        Reply::Later(answer)
    }
}

#[diagnostic::do_not_recommend]
impl<F: Future<Output = T>, T, E> FallbackResult<T, E, AsyncValue> for F {
    type Later = AlwaysOk<F, E>;

    #[inline]
    fn reply(_: Type<Result<T, E>>, answer: F) -> Reply<T, E, Self::Later> {
        Reply::Later(AlwaysOk::new(answer))
    }
}

#[diagnostic::on_unimplemented(
    message = "the fallback of a plain `fn` must be a plain `fn` that returns `{T}` or `Result<{T}, {E}>`",
    label = "this fallback returns `{Self}`",
    note = "an async fallback needs an `async fn` as its command"
)]
pub trait PlainFallbackResult<T, E, Form> {
    fn result(_: Type<Result<T, E>>, answer: Self) -> Result<T, E>;
}

#[diagnostic::do_not_recommend]
impl<T, E> PlainFallbackResult<T, E, SyncResult> for Result<T, E> {
    #[inline]
    fn result(_: Type<Self>, answer: Self) -> Self {
        answer
    }
}

#[diagnostic::do_not_recommend]
impl<T, E> PlainFallbackResult<T, E, SyncValue> for T {
    #[inline]
    fn result(_: Type<Result<T, E>>, answer: T) -> Result<T, E> {
        Ok(answer)
    }
}
