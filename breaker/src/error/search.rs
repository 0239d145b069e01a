//! Finds a refusal or a timeout of ours inside an error of the user's.
//!
//! Downcasting would miss most of them: `io::Error` and `#[error(transparent)]` hide the error that
//! they wrap, and many types are no `std::error::Error`. But a wrapper passes `source` and `fmt` on,
//! so an [`Error`](super::Error) reports itself when either is called during a search.

use std::cell::{Cell, RefCell};
use std::error::Error as StdError;
use std::fmt::{self, Display, Write};
use std::iter;
use std::panic::{AssertUnwindSafe, catch_unwind};

use super::{Attempts, Error, Reason};

/// A chain of sources can be a circle.
pub(super) const MOST_SOURCES: usize = 32;

thread_local! {
    static FOUND: Cell<Option<Reason>> = const { Cell::new(None) };
    static OF_OUTER_CALL: Cell<Option<Attempts>> = const { Cell::new(None) };
    static WANTS_WHOLE: Cell<bool> = const { Cell::new(false) };
    static WHOLE: RefCell<Option<Error>> = const { RefCell::new(None) };
}

pub(super) fn report(error: &Error) {
    if let Some(outer) = OF_OUTER_CALL.take() {
        error.attempts.raise_to(&outer);
    }
    if WANTS_WHOLE.replace(false) {
        let _ = WHOLE.try_with(|whole| whole.replace(Some(error.clone())));
    }
    let reason = error.reason;
    use Reason::{BadResult, BatchFailed, Injected, MissingKey, Panicked, TaskDropped};
    let is_failure =
        matches!(reason, BadResult | Panicked | TaskDropped | MissingKey | BatchFailed | Injected);
    if FOUND.get().is_none() && !is_failure && !error.is_refused_retry() {
        FOUND.set(Some(reason));
    }
}

/// The first refusal or timeout that `visit` comes upon.
pub(crate) fn search(visit: impl FnOnce()) -> Option<Reason> {
    FOUND.set(None);
    // It runs the user's `fmt` and `source`, which must not harm the call.
    let _ = catch_unwind(AssertUnwindSafe(visit));
    FOUND.take()
}

/// Tells the first error of ours that `visit` comes upon of the `attempts` of a call that it passes through.
pub(crate) fn pass_through(attempts: Attempts, visit: impl FnOnce()) {
    OF_OUTER_CALL.set(Some(attempts));
    search(visit);
    OF_OUTER_CALL.set(None);
}

/// The first error of ours, of any kind, that `visit` comes upon.
pub(super) fn search_whole(visit: impl FnOnce()) -> Option<Error> {
    let take = || WHOLE.try_with(RefCell::take).ok().flatten();
    // A search that a panic ended may have left one.
    take();
    WANTS_WHOLE.set(true);
    visit();
    WANTS_WHOLE.set(false);
    take()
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
