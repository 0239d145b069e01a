//! The chain of sources of any kind of error, so that one function can take them all.

use std::any::{TypeId, type_name};
use std::error::Error as StdError;
use std::fmt::Display;
use std::ops::DerefMut;
use std::sync::atomic::{AtomicBool, Ordering};

use super::Failure;

/// An error whose causes can be searched: any [`std::error::Error`], anyhow's or eyre's error, a boxed
/// error, or a [`Failure`] of one of those. `Form` is inferred. Only this crate implements it.
#[diagnostic::on_unimplemented(
    message = "the causes of `{Self}` cannot be searched",
    note = "return `anyhow::Error`, or a type that implements `std::error::Error`; a `String` has lost its causes"
)]
#[expect(private_bounds, reason = "the trait is sealed")]
pub trait ErrorChain<Form>: Display + sealed::Sealed<Form> {}

#[diagnostic::do_not_recommend]
impl<E: Display + sealed::Sealed<Form> + ?Sized, Form> ErrorChain<Form> for E {}

#[expect(unreachable_pub, reason = "a user's crate infers these types, so they must be public")]
pub(crate) mod sealed {
    use super::{DerefMut, Failure, StdError};

    pub(crate) trait Sealed<Form> {
        fn outermost(&self) -> &(dyn StdError + 'static);
    }

    pub struct Direct;
    pub struct Boxed;
    pub struct LocalBox;
    pub struct InFailure<Form>(Form);

    impl<E: StdError + 'static> Sealed<Direct> for E {
        fn outermost(&self) -> &(dyn StdError + 'static) {
            self
        }
    }

    impl Sealed<Direct> for dyn StdError {
        fn outermost(&self) -> &(dyn StdError + 'static) {
            self
        }
    }

    impl Sealed<Direct> for dyn StdError + Send + Sync {
        fn outermost(&self) -> &(dyn StdError + 'static) {
            self
        }
    }

    // Not `Deref`: an `Arc` is an error itself, and would fit twice.
    impl<E: DerefMut<Target = dyn StdError + Send + Sync>> Sealed<Boxed> for E {
        fn outermost(&self) -> &(dyn StdError + 'static) {
            &**self
        }
    }

    impl Sealed<LocalBox> for Box<dyn StdError> {
        fn outermost(&self) -> &(dyn StdError + 'static) {
            &**self
        }
    }

    impl Sealed<LocalBox> for Box<dyn StdError + Send> {
        fn outermost(&self) -> &(dyn StdError + 'static) {
            &**self
        }
    }

    impl Sealed<InFailure<LocalBox>> for Failure<Box<dyn StdError>> {
        fn outermost(&self) -> &(dyn StdError + 'static) {
            match self {
                Self::Inner(error) => &**error,
                Self::Breaker(error) => error,
            }
        }
    }

    impl<E: DerefMut<Target = dyn StdError + Send + Sync>> Sealed<InFailure<Boxed>> for Failure<E> {
        fn outermost(&self) -> &(dyn StdError + 'static) {
            match self {
                Self::Inner(error) => &**error,
                Self::Breaker(error) => error,
            }
        }
    }
}

/// `error` and then its sources. That of an `io::Error` is the error that it holds.
pub(crate) fn links<'a>(
    error: &'a (dyn StdError + 'static),
) -> impl Iterator<Item = &'a (dyn StdError + 'static)> {
    let next = |error: &&'a (dyn StdError + 'static)| match error.downcast_ref::<std::io::Error>() {
        Some(error) => error.get_ref().map(|held| held as _),
        None => (*error).source(),
    };
    std::iter::successors(Some(error), next).take(super::search::MOST_SOURCES)
}

/// The first `E` among those links. A `Failure` is transparent, so what it holds is not among its sources.
pub(crate) fn find<'a, E: StdError + 'static>(
    error: &'a (dyn StdError + 'static),
) -> Option<&'a E> {
    links(error).find_map(|error| match error.downcast_ref() {
        Some(Failure::Inner(error)) => Some(error),
        _ => error.downcast_ref(),
    })
}

/// For a type of another version of a crate, which compiles, but which no downcast finds. It warns once for each `warned`.
pub(crate) fn warn_of_another_version<Given: 'static, Ours: 'static>(
    warned: &AtomicBool,
    text: &str,
) {
    if type_name::<Given>() == type_name::<Ours>()
        && TypeId::of::<Given>() != TypeId::of::<Ours>()
        && !warned.swap(true, Ordering::Relaxed)
    {
        tracing::warn!(target: "breaker", "{text}, and this program gives it another version's");
    }
}
