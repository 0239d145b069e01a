//! Calls a fallback with a given number of arguments, and with the cause if it takes one.
//!
//! The parameter types are the fallback's own, so arguments coerce as in a direct call. A mismatch
//! is then the compiler's own error, which quotes the calling function: its name states the rule.

#![allow(clippy::too_many_arguments)]

use super::fallback::{Cause, NoCause, WithCause};
use crate::error::Failure;

macro_rules! forms {
    ($Trait:ident $($argument:ident $Parameter:ident)*) => {
        #[diagnostic::do_not_recommend]
        impl<Function: FnOnce($($Parameter),*) -> Output, Output, $($Parameter),*>
            $Trait<NoCause, (), ($($Parameter,)*)> for Function
        {
            type Output = Output;

            #[inline]
            fn run(self, ($($argument,)*): ($($Parameter,)*), (): ()) -> Output {
                self($($argument),*)
            }
        }

        #[diagnostic::do_not_recommend]
        impl<Function: FnOnce($($Parameter,)* Last) -> Output, Output, Last, $($Parameter),*>
            $Trait<WithCause, Last, ($($Parameter,)*)> for Function
        {
            type Output = Output;

            #[inline]
            fn run(self, ($($argument,)*): ($($Parameter,)*), last: Last) -> Output {
                self($($argument,)* last)
            }
        }
    };
}

#[diagnostic::on_unimplemented(
    message = "a fallback must take the same parameters as its command, then optionally a `breaker::Failure<E>`",
    label = "this has too few or too many parameters, or is not a function",
    note = "on a method, a bare name takes the receiver first, and a path such as `Self::name` does not",
    note = "a fallback that needs no arguments is a `default_fallback`"
)]
pub trait Fallback<Form, Last, Parameters> {
    type Output;
    fn run(self, arguments: Parameters, last: Last) -> Self::Output;
}

macro_rules! fallback {
    ($module:ident $($argument:ident $Parameter:ident)*) => {
        forms!(Fallback $($argument $Parameter)*);

        pub mod $module {
            use super::{Cause, Failure, Fallback};

            #[inline]
            pub fn a_fallback_takes_the_parameters_of_its_command_in_order<Function, Form, Last, Error, $($Parameter),*>(
                fallback: Function, $($argument: $Parameter,)* cause: Failure<Error>,
            ) -> Function::Output
            where
                Function: Fallback<Form, Last, ($($Parameter,)*)>,
                Failure<Error>: Cause<Form, Last>,
            {
                Fallback::run(fallback, ($($argument,)*), cause.convert())
            }
        }
    };
}

fallback!(fallback0);
fallback!(fallback1 a A);
fallback!(fallback2 a A b B);
fallback!(fallback3 a A b B c C);
fallback!(fallback4 a A b B c C d D);
fallback!(fallback5 a A b B c C d D e E);
fallback!(fallback6 a A b B c C d D e E f F);
fallback!(fallback7 a A b B c C d D e E f F g G);
fallback!(fallback8 a A b B c C d D e E f F g G h H);
fallback!(fallback9 a A b B c C d D e E f F g G h H i I);
fallback!(fallback10 a A b B c C d D e E f F g G h H i I j J);
fallback!(fallback11 a A b B c C d D e E f F g G h H i I j J k K);
fallback!(fallback12 a A b B c C d D e E f F g G h H i I j J k K l L);
fallback!(fallback13 a A b B c C d D e E f F g G h H i I j J k K l L m M);
fallback!(fallback14 a A b B c C d D e E f F g G h H i I j J k K l L m M n N);
fallback!(fallback15 a A b B c C d D e E f F g G h H i I j J k K l L m M n N o O);
fallback!(fallback16 a A b B c C d D e E f F g G h H i I j J k K l L m M n N o O p P);
fallback!(fallback17 a A b B c C d D e E f F g G h H i I j J k K l L m M n N o O p P q Q);

#[diagnostic::on_unimplemented(
    message = "a `default_fallback` must take nothing, or only a `breaker::Failure<E>`",
    label = "this has other parameters, or is not a function",
    note = "on a method, a bare name takes the receiver first, and a path such as `Self::name` does not",
    note = "a fallback that takes the command's arguments is a `fallback`"
)]
pub trait DefaultFallback<Form, Last, Receiver> {
    type Output;
    fn run(self, receiver: Receiver, last: Last) -> Self::Output;
}

forms!(DefaultFallback);
forms!(DefaultFallback receiver Receiver);

#[inline]
pub fn default_fallback<F: DefaultFallback<Form, Last, ()>, Form, Last, E>(
    fallback: F,
    cause: Failure<E>,
) -> F::Output
where
    Failure<E>: Cause<Form, Last>,
{
    DefaultFallback::run(fallback, (), cause.convert())
}

#[inline]
pub fn a_default_fallback_method_takes_the_receiver<
    F: DefaultFallback<Form, Last, (R,)>,
    Form,
    Last,
    R,
    E,
>(
    fallback: F,
    receiver: R,
    cause: Failure<E>,
) -> F::Output
where
    Failure<E>: Cause<Form, Last>,
{
    DefaultFallback::run(fallback, (receiver,), cause.convert())
}
