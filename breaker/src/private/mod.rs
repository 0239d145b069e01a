//! What the attributes expand to. Not public API: it changes with the macro crate.

#![allow(missing_docs)]

mod batch;
mod coercion;
mod fallback;
mod inputs;
mod key;
mod query;
mod result;
#[cfg(feature = "stream")]
mod stream;
mod unnamed;

pub use core::any::type_name;
pub use core::clone::Clone;
pub use core::convert::identity;
pub use core::option::Option::{self, None, Some};
pub use core::panic::{AssertUnwindSafe, Location};
pub use core::pin::{Pin, pin};
pub use core::primitive::f64;
pub use core::result::Result::{Err, Ok};
pub use core::sync::atomic::AtomicBool;
pub use std::boxed::Box;

pub use linkme;

pub use self::coercion::*;
pub use self::fallback::*;
pub use self::inputs::*;
pub use self::key::*;
pub use self::query::*;
pub use self::result::*;
#[cfg(feature = "stream")]
pub use self::stream::*;
pub use self::unnamed::*;
pub use crate::call::{
    AttemptResult, Call, Classifier, Forget, LastGood, LastOutcome, Race, Step, Task, attempt,
    attempt_blocking, attempt_blocking_on_thread, attempt_in_task, attempt_on_thread,
    awaited_fallback, end_awaited_fallback, end_fallback, inside_fallback, judge, or_no_thread,
    or_stale, race, send_to_thread, start_fallback,
};
pub use crate::registry::site::{Binding, COLLAPSER_SITES, COMMAND_SITES, Site};
pub use crate::request::cached::Cached;
pub use crate::request::removal::{Removal, RemovalSite};
pub use crate::settings::export::{Features, Literal, Setting, Values};

/// Begins a call of an annotated function.
#[inline(never)]
pub fn begin(site: &'static Site) -> Call<'static> {
    let (command, features) = site.bind();
    Call::begin(command, features)
}

/// Ends a branch that is there only for the compiler.
#[cold]
pub fn never_taken() -> ! {
    unreachable!("this branch of an attribute's code is never taken")
}

/// Calls `body` as an `FnOnce`, which may return borrows of what it captured.
pub fn run<R>(body: impl FnOnce() -> R) -> R {
    body()
}

/// `found` still stands in the body, so that its import counts as used.
pub fn instead_of<T>(_found: T, wanted: T) -> T {
    wanted
}
