//! The value of a setting.

use std::fmt;
use std::time::Duration;

use crate::base::priority::Priority;

/// The value of a setting. Times are numbers of milliseconds.
///
/// Numbers, arrays of numbers, booleans, strings, [`Duration`]s, [`Force`] and [`Priority`] convert into it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// An optional setting is switched off.
    Off,
    /// A number.
    Number(f64),
    /// One number for each attempt, the last repeating.
    List(Vec<f64>),
    /// `true` or `false`.
    Bool(bool),
    /// A name or a choice.
    Text(String),
}

impl Value {
    /// The number, if this is one.
    pub fn as_number(&self) -> Option<f64> {
        match self {
            Self::Number(number) => Some(*number),
            _ => None,
        }
    }

    pub(super) fn as_priority(&self) -> Option<Priority> {
        let Self::Text(text) = self else { return None };
        Priority::ALL.into_iter().find(|priority| priority.as_str() == text)
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Off => f.write_str("off"),
            Self::Number(number) => number.fmt(f),
            Self::List(numbers) => {
                let numbers: Vec<_> = numbers.iter().map(f64::to_string).collect();
                write!(f, "[{}]", numbers.join(", "))
            }
            Self::Bool(flag) => flag.fmt(f),
            Self::Text(text) => f.write_str(text),
        }
    }
}

macro_rules! from_numbers {
    ($($number:ty),*) => {$(
        impl From<$number> for Value {
            fn from(number: $number) -> Self {
                Self::Number(number as f64)
            }
        }
    )*};
}
from_numbers!(i32, i64, u8, u16, u32, u64, usize, f64);

impl<const N: usize> From<[u64; N]> for Value {
    fn from(numbers: [u64; N]) -> Self {
        Self::from(Vec::from(numbers))
    }
}

impl From<Vec<u64>> for Value {
    fn from(numbers: Vec<u64>) -> Self {
        Self::List(numbers.into_iter().map(|number| number as f64).collect())
    }
}

impl From<Duration> for Value {
    fn from(duration: Duration) -> Self {
        Self::Number(duration.as_nanos() as f64 / 1e6)
    }
}

impl From<bool> for Value {
    fn from(flag: bool) -> Self {
        Self::Bool(flag)
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Text(text.to_owned())
    }
}

impl From<String> for Value {
    fn from(text: String) -> Self {
        Self::Text(text)
    }
}

impl From<Priority> for Value {
    fn from(priority: Priority) -> Self {
        priority.as_str().into()
    }
}

/// The values of the `force` setting.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Force {
    /// The circuit decides.
    #[default]
    Off,
    /// Every call is refused.
    Open,
    /// The circuit admits every call and does not trip.
    Closed,
}

impl Force {
    pub(crate) fn of(value: &Value) -> Option<Self> {
        match value {
            Value::Off => Some(Self::Off),
            Value::Text(text) if text == "open" => Some(Self::Open),
            Value::Text(text) if text == "closed" => Some(Self::Closed),
            _ => None,
        }
    }
}

impl From<Force> for Value {
    fn from(force: Force) -> Self {
        match force {
            Force::Off => Self::Off,
            Force::Open => "open".into(),
            Force::Closed => "closed".into(),
        }
    }
}

/// A [`Value`] as it stands in an attribute.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs)]
pub enum Literal {
    Off,
    Number(f64),
    List(&'static [f64]),
    Bool(bool),
    Text(&'static str),
}

impl From<Literal> for Value {
    fn from(literal: Literal) -> Self {
        match literal {
            Literal::Off => Self::Off,
            Literal::Number(number) => Self::Number(number),
            Literal::List(numbers) => Self::List(numbers.to_vec()),
            Literal::Bool(flag) => Self::Bool(flag),
            Literal::Text(text) => text.into(),
        }
    }
}
