//! What the attributes expand to. Not public API: it changes with the macro crate.

#![allow(missing_docs)]

mod arity;
mod fallback;
mod functions;
mod inputs;
mod key;
mod probe;
mod result;

pub use core::any::type_name;
pub use core::convert::identity;
pub use core::option::Option::{self, None, Some};
pub use core::panic::{AssertUnwindSafe, Location};
pub use core::pin::{Pin, pin};
pub use core::primitive::f64;
pub use core::result::Result::{Err, Ok};
pub use core::sync::atomic::AtomicBool;
pub use std::boxed::Box;

pub use linkme;

pub use self::arity::*;
pub use self::fallback::*;
pub use self::functions::*;
pub use self::inputs::*;
pub use self::key::*;
pub use self::probe::*;
pub use self::result::*;
pub use crate::call::{Call, Rules, Step};
pub use crate::registry::site::{Binding, COLLAPSER_SITES, COMMAND_SITES, Site};
pub use crate::request::cache::{Cached, Removal};
pub use crate::settings::export::{Features, Literal, Setting};

/// Marks a second impl that never applies. Given two, the compiler reports a trait's own message
/// once, and not each unmet bound of the only candidate.
pub struct Rival;
pub trait Nothing {}

#[diagnostic::on_unimplemented(
    message = "this setting takes a number, not a `{Self}`",
    label = "not a number",
    note = "write an integer or float constant; times are in milliseconds"
)]
pub trait Number {
    type Same;
}

macro_rules! numbers {
    ($($number:ty)*) => {$(
        #[diagnostic::do_not_recommend]
        impl Number for $number {
            type Same = Self;
        }
    )*};
}
numbers!(u8 u16 u32 u64 u128 usize i8 i16 i32 i64 i128 isize f32 f64);

/// Returns `value`, typed so that the cast after it adds no second error if it is no number.
pub const fn number<T: Number>(_: &T, value: T::Same) -> T::Same {
    value
}

#[cold]
pub fn never_retried() -> ! {
    unreachable!("a call that declares no retry is never told to retry")
}

/// Calls `body` as an `FnOnce`, which may return borrows of what it captured.
pub fn run<R>(body: impl FnOnce() -> R) -> R {
    body()
}

/// `found` still stands in the body, so that its import counts as used.
pub fn instead_of<T>(_found: T, wanted: T) -> T {
    wanted
}
