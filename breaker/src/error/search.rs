//! Finds a refusal or a timeout of ours inside an error of the user's.
//!
//! Downcasting would miss most of them: `io::Error` and `#[error(transparent)]` hide the error that
//! they wrap, and many types are no `std::error::Error`. But a wrapper passes `source` and `fmt` on,
//! so an [`Error`](super::Error) reports itself when either is called during a search.

use std::cell::Cell;
use std::error::Error as StdError;
use std::fmt::{self, Display, Write};
use std::iter;

use super::Reason;

/// A chain of sources can be a circle.
const MOST_SOURCES: usize = 32;

thread_local! {
    static FOUND: Cell<Option<Reason>> = const { Cell::new(None) };
}

pub(super) fn report(reason: Reason) {
    use Reason::{BadResult, BatchFailed, Injected, MissingKey, Panicked};
    let is_failure = matches!(reason, BadResult | Panicked | MissingKey | BatchFailed | Injected);
    if FOUND.get().is_none() && !is_failure {
        FOUND.set(Some(reason));
    }
}

/// The first refusal or timeout that `visit` comes upon.
pub(crate) fn search(visit: impl FnOnce()) -> Option<Reason> {
    FOUND.set(None);
    visit();
    FOUND.take()
}

pub(crate) fn visit_sources(error: &(impl StdError + ?Sized), each: &mut dyn FnMut(&dyn Display)) {
    let sources = iter::successors(error.source(), |error| (*error).source());
    sources.take(MOST_SOURCES).for_each(|source| each(&source));
}

pub(crate) fn visit_text(error: &impl Display, each: &mut dyn FnMut(&dyn Display)) {
    struct Discard;
    impl Write for Discard {
        fn write_str(&mut self, _: &str) -> fmt::Result {
            Ok(())
        }
    }
    // With `#`, anyhow and eyre print their causes too.
    let _ = write!(Discard, "{error:#}");
    each(&format_args!("{error:#}"));
}
