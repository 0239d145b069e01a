//! Turns a setting's checked value into the type of its field in `Values`.

use super::table::Values;
use super::value::{Force, Value};
use crate::base::priority::Priority;
use crate::base::time::{FOREVER, MILLISECOND, Nanos};

pub(super) trait Read {
    /// From the value, and whether any layer has set it.
    fn read(value: (Value, bool)) -> Self;
}

macro_rules! read {
    ($($Type:ty: |$value:pat_param| $read:expr;)*) => {$(
        impl Read for $Type {
            fn read($value: (Value, bool)) -> Self {
                $read
            }
        }
    )*};
}

fn span(ms: Option<f64>) -> Nanos {
    ms.map_or(FOREVER, |ms| ms as Nanos * MILLISECOND)
}

read! {
    Nanos: |(value, _)| span(value.as_number());
    u32: |(value, _)| value.as_number().map_or(u32::MAX, |number| number as u32);
    Option<u32>: |(value, _)| value.as_number().map(|number| number as u32);
    f64: |(value, _)| value.as_number().unwrap_or_default();
    Option<f64>: |(value, _)| value.as_number();
    bool: |(value, _)| value == Value::Bool(true);
    // For a flag whose default each call chooses.
    Option<bool>: |(value, is_set)| is_set.then_some(value == Value::Bool(true));
    String: |(value, _)| value.to_string();
    Force: |(value, _)| Force::of(&value).unwrap_or_default();
    Option<Priority>: |(value, _)| value.as_priority();
    MaxConcurrent: |(value, _)| match value {
        Value::Number(limit) => MaxConcurrent::Fixed(limit as u32),
        Value::Text(_) => MaxConcurrent::Auto,
        _ => MaxConcurrent::Off,
    };
    MaxQueued: |(value, is_set)| MaxQueued(value.as_number().filter(|_| is_set).map(|most| most as u32));
    Timeouts: |(value, is_set)| match value {
        Value::List(each) => {
            let mut spans = each.into_iter().map(|ms| span(Some(ms)));
            Timeouts { first: spans.next().unwrap_or(FOREVER), later: spans.collect(), is_set }
        }
        value => Timeouts { first: span(value.as_number()), later: Box::default(), is_set },
    };
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum MaxConcurrent {
    #[default]
    Off,
    Fixed(u32),
    Auto,
}

impl MaxConcurrent {
    pub(crate) fn fixed(self) -> Option<u32> {
        match self {
            Self::Fixed(limit) => Some(limit),
            Self::Off | Self::Auto => None,
        }
    }
}

impl Values {
    /// Whether any rule may stop or delay a call.
    #[inline]
    pub(crate) fn rules_hold(&self) -> bool {
        self.enabled && self.enforce
    }

    /// A limit's `setting`, unless the command is only watched.
    pub(crate) fn in_force(&self, setting: MaxConcurrent) -> MaxConcurrent {
        if self.enforce { setting } else { MaxConcurrent::Off }
    }

    /// The limit of each key. With none of its own, a key follows its command's `auto`, so that an overloaded
    /// host neither hides behind a healthy one nor limits it.
    #[inline]
    pub(crate) fn key_limit(&self) -> MaxConcurrent {
        match (self.key_max_concurrent, self.max_concurrent) {
            (MaxConcurrent::Off, MaxConcurrent::Auto) => MaxConcurrent::Auto,
            (setting, _) => setting,
        }
    }
}

/// `None` unless it is set, since `auto` has a default of its own.
#[derive(Clone, Copy, Debug)]
pub struct MaxQueued(pub(crate) Option<u32>);

/// A timeout for each attempt, the last repeating.
#[derive(Clone, Debug)]
pub struct Timeouts {
    first: Nanos,
    later: Box<[Nanos]>,
    /// If not, it is the built-in default.
    pub(crate) is_set: bool,
}

impl Timeouts {
    /// Attempts count from 1.
    #[inline]
    pub fn of(&self, attempt: u32) -> Nanos {
        match attempt {
            1 => self.first,
            _ => self
                .later
                .get(attempt as usize - 2)
                .or(self.later.last())
                .map_or(self.first, |span| *span),
        }
    }

    pub(crate) fn longest(&self) -> Nanos {
        self.later.iter().copied().fold(self.first, Nanos::max)
    }
}
