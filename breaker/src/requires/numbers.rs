//! The values of settings: constants, and those that each call brings.

use std::time::Duration;

#[diagnostic::on_unimplemented(
    message = "this setting takes a number, not a `{Self}`",
    label = "not a number",
    note = "write an integer or float constant; times are in milliseconds"
)]
pub trait Number {
    type Same;
}

/// Returns `value`, typed so that the cast after it adds no second error if it is no number.
pub const fn number<T: Number>(_: &T, value: T::Same) -> T::Same {
    value
}

/// A constant time. No trait can be called in a constant, so the two kinds have a method of the same name each.
pub struct Millis<T>(pub T);

impl<T: Number + Copy> Millis<T> {
    pub const fn number(self) -> T {
        self.0
    }
}

impl Millis<Duration> {
    pub const fn number(self) -> u128 {
        self.0.as_nanos().div_ceil(1_000_000)
    }
}

#[diagnostic::on_unimplemented(
    message = "`max_attempts` takes a number, or an `Option` of one, not a `{Self}`",
    label = "not a number"
)]
pub trait CallsNumber {
    /// `None` leaves the setting as it is.
    fn read(value: &Self) -> Option<f64>;
}

#[diagnostic::on_unimplemented(
    message = "a time is a number of milliseconds, a `Duration`, or an `Option` of one, not a `{Self}`",
    label = "not a time"
)]
pub trait CallsTime {
    fn read(value: &Self) -> Option<f64>;
}

macro_rules! numbers {
    (@ $Trait:ident $number:ty) => {
        #[diagnostic::do_not_recommend]
        impl $Trait for $number {
            fn read(value: &Self) -> Option<f64> {
                Some(*value as f64)
            }
        }
    };
    ($($number:ty)*) => {$(
        #[diagnostic::do_not_recommend]
        impl Number for $number {
            type Same = Self;
        }
        numbers!(@ CallsNumber $number);
        numbers!(@ CallsTime $number);
    )*};
}
numbers!(u8 u16 u32 u64 u128 usize i8 i16 i32 i64 i128 isize f32 f64);

#[diagnostic::do_not_recommend]
impl CallsTime for Duration {
    fn read(value: &Self) -> Option<f64> {
        Some(value.as_nanos() as f64 / 1e6)
    }
}

macro_rules! wrappers {
    ($($Trait:ident)*) => {$(
        #[diagnostic::do_not_recommend]
        impl<T: $Trait> $Trait for Option<T> {
            fn read(value: &Self) -> Option<f64> {
                value.as_ref().and_then(T::read)
            }
        }

        #[diagnostic::do_not_recommend]
        impl<T: $Trait> $Trait for &T {
            fn read(value: &Self) -> Option<f64> {
                T::read(value)
            }
        }
    )*};
}
wrappers!(CallsNumber CallsTime);
