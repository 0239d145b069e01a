//! What the attributes require of a user's types and functions. It is not public API.
//!
//! Each trait's `on_unimplemented` message is the compiler's error for one mistake. The compiler
//! also prints the trait's path, so each is named for its rule. Three habits keep the rest out:
//!
//! - The expansion calls a trait's method directly. A function with the bound would be quoted too.
//! - The value in question is the last argument, so that all other types are known by then.
//! - A last parameter, `Form`, is left to inference, and a second impl never applies. Then the
//!   compiler reports the trait's own message once, and does not advise adding it as a bound.

#![allow(missing_docs)]

mod batch;
mod fallback;
mod functions;
mod numbers;
#[cfg(feature = "stream")]
mod streams;
mod values;

pub use self::batch::*;
pub use self::fallback::*;
pub use self::functions::*;
pub use self::numbers::*;
#[cfg(feature = "stream")]
pub use self::streams::*;
pub use self::values::*;

/// The `Form` of the impl that never applies.
pub struct Rival;
pub trait Nothing {}
