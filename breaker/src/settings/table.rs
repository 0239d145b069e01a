//! Every setting's name, range, default, setter and field, from the table in the macro crate.

use super::features::Features;
use super::read::{MaxConcurrent, MaxQueued, Read, Timeouts};
use super::value::{Force, Literal, Value};
use crate::base::priority::Priority;
use crate::base::time::Nanos;

/// What a setting belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Kind {
    Command,
    Pool,
    Collapser,
}

impl Kind {
    pub(crate) const ALL: [Self; 3] = [Self::Command, Self::Pool, Self::Collapser];

    pub(crate) fn noun(self) -> &'static str {
        match self {
            Self::Command => "command",
            Self::Pool => "pool",
            Self::Collapser => "collapser",
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Range {
    Whole(f64, f64),
    WholeOrAuto(f64, f64),
    Real(f64, f64),
    /// A whole number, or one for each attempt.
    PerAttempt(f64, f64),
    Flag,
    Name,
    Force,
    Priority,
}

pub(super) const AUTO: &str = "auto";
const LONGEST_LIST: usize = 32;
pub(crate) const LONGEST_NAME: usize = 512;

pub(crate) struct Spec {
    pub(crate) name: &'static str,
    kinds: &'static [Kind],
    pub(crate) range: Range,
    optional: bool,
    default: Literal,
    pub(crate) needs: Features,
    /// "`name` must be ...", whole because a constant cannot join strings.
    pub(crate) rule: &'static str,
}

macro_rules! allowed {
    (Whole($min:literal, $max:literal)) => {
        concat!("a whole number from ", $min, " to ", $max)
    };
    (WholeOrAuto($min:literal, $max:literal)) => {
        concat!(allowed!(Whole($min, $max)), ", or auto")
    };
    (Real($min:literal, $max:literal)) => {
        concat!("a number from ", $min, " to ", $max)
    };
    (PerAttempt($min:literal, $max:literal)) => {
        concat!(allowed!(Whole($min, $max)), ", or a list of 1 to 32 of them")
    };
    (Flag) => {
        "true or false"
    };
    (Name) => {
        "a name of 1 to 512 bytes"
    };
    (Force) => {
        "\"open\" or \"closed\""
    };
    (Priority) => {
        "\"critical\", \"normal\" or \"low\""
    };
}

macro_rules! name {
    (Retry $name:ident) => {
        concat!("retry.", stringify!($name))
    };
    (Hedge $name:ident) => {
        concat!("hedge.", stringify!($name))
    };
    (Stale $name:ident) => {
        concat!("stale.", stringify!($name))
    };
    (Chaos $name:ident) => {
        concat!("chaos.", stringify!($name))
    };
    ($owner:ident $name:ident) => {
        stringify!($name)
    };
}

/// A setter of the first type, if it has those of the row's owner. The type provides `put`.
macro_rules! setter {
    (Settings Builder $($row:tt)*) => { $crate::settings::setter!(Builder Builder $($row)*); };
    (Settings Settings $($row:tt)*) => { $crate::settings::setter!(Builder Builder $($row)*); };
    (Retry Retry $($row:tt)*) => { $crate::settings::setter!(Builder Builder $($row)*); };
    (Hedge Hedge $($row:tt)*) => { $crate::settings::setter!(Builder Builder $($row)*); };
    (Stale Stale $($row:tt)*) => { $crate::settings::setter!(Builder Builder $($row)*); };
    (Chaos Chaos $($row:tt)*) => { $crate::settings::setter!(Builder Builder $($row)*); };
    (Builder Builder #[$doc:meta] $variant:ident $name:ident($given:ty)) => {
        #[$doc]
        pub fn $name(mut self, value: $given) -> Self {
            self.put($crate::settings::Setting::$variant, value.into());
            self
        }
    };
    ($($other:tt)*) => {};
}

macro_rules! table {
    ($(#[$doc:meta] $variant:ident $owner:ident::$name:ident($given:ty) => $field:ident: $read:ty,
        [$($kind:ident),+] $range:ident $(($min:literal, $max:literal))? $(or $off:ident)? = $default:expr, $needs:ident;)*) => {
        /// The value in force of every setting, in the form that calls use. A time that is off is `FOREVER`.
        #[derive(Clone, Debug)]
        #[allow(missing_docs)]
        pub struct Values { $(pub $field: $read),* }

        impl Values {
            /// `value` gives a setting's value, and whether any layer has set it.
            pub(super) fn read(value: impl Fn(Setting) -> (Value, bool)) -> Self {
                Self { $($field: Read::read(value(Setting::$variant))),* }
            }
        }

        macro_rules! settings_setters { () => { $($crate::settings::setter!(Settings $owner #[$doc] $variant $name($given));)* } }
        macro_rules! builder_setters { () => { $($crate::settings::setter!(Builder $owner #[$doc] $variant $name($given));)* } }
        macro_rules! retry_setters { () => { $($crate::settings::setter!(Retry $owner #[$doc] $variant $name($given));)* } }
        macro_rules! hedge_setters { () => { $($crate::settings::setter!(Hedge $owner #[$doc] $variant $name($given));)* } }
        macro_rules! stale_setters { () => { $($crate::settings::setter!(Stale $owner #[$doc] $variant $name($given));)* } }
        macro_rules! chaos_setters { () => { $($crate::settings::setter!(Chaos $owner #[$doc] $variant $name($given));)* } }
        pub(crate) use {builder_setters, chaos_setters, hedge_setters, retry_setters, setter, settings_setters, stale_setters};

        /// Names one setting.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[allow(missing_docs)]
        pub enum Setting { $($variant),* }

        impl Setting {
            pub(crate) const ALL: &[Self] = &[$(Self::$variant),*];
        }

        const SPECS: &[Spec] = {
            use Literal::{Bool, Number, Off};
            &[$(Spec {
                name: name!($owner $name),
                kinds: &[$(Kind::$kind),+],
                range: Range::$range $(($min as f64, $max as f64))?,
                optional: !concat!("" $(, stringify!($off))?).is_empty(),
                default: $default,
                needs: Features::$needs,
                rule: concat!(
                    "`", name!($owner $name), "` must be ", allowed!($range $(($min, $max))?)
                    $(, ", or ", stringify!($off))?
                ),
            }),*]
        };
    };
}

breaker_macros::with_settings!(table);

/// What stands before the dot in the names of some settings.
pub(crate) const PREFIXES: [&str; 4] = ["retry", "hedge", "stale", "chaos"];

/// The threads of a pool whose `max_concurrent` is off.
pub(crate) const DEFAULT_THREADS: u32 = 10;
/// The most calls that wait under `auto` or `wait_ms` unless `max_queued` is set.
pub(crate) const AUTO_MAX_QUEUED: u32 = 100_000;
/// The most threads of a pool whose `max_concurrent` is auto.
pub(crate) const MOST_AUTO_THREADS: u32 = 256;

impl Setting {
    pub(crate) const fn spec(self) -> &'static Spec {
        &SPECS[self as usize]
    }

    pub(crate) fn name(self) -> &'static str {
        self.spec().name
    }

    pub(crate) fn of(kind: Kind) -> impl Iterator<Item = Self> {
        Self::ALL.iter().copied().filter(move |setting| setting.belongs_to(kind))
    }

    pub(crate) fn belongs_to(self, kind: Kind) -> bool {
        self.spec().kinds.contains(&kind)
    }

    pub(crate) fn built_in(self) -> Value {
        self.spec().default.into()
    }

    /// The least and the most, if it is a number.
    pub(crate) fn bounds(self) -> Option<(f64, f64)> {
        match self.spec().range {
            Range::Whole(min, max)
            | Range::WholeOrAuto(min, max)
            | Range::Real(min, max)
            | Range::PerAttempt(min, max) => Some((min, max)),
            Range::Flag | Range::Name | Range::Force | Range::Priority => None,
        }
    }

    const fn allows_number(self, number: f64) -> bool {
        match self.spec().range {
            Range::Whole(min, max) | Range::WholeOrAuto(min, max) | Range::PerAttempt(min, max) => {
                min <= number && number <= max && number as u64 as f64 == number
            }
            Range::Real(min, max) => min <= number && number <= max,
            Range::Flag | Range::Name | Range::Force | Range::Priority => false,
        }
    }

    const fn allows_list(self, length: usize) -> bool {
        matches!(self.spec().range, Range::PerAttempt(..)) && matches!(length, 1..=LONGEST_LIST)
    }

    pub(crate) fn allows(self, value: &Value) -> bool {
        match (value, self.spec().range) {
            (Value::Off, _) => self.spec().optional,
            (Value::Number(number), _) => self.allows_number(*number),
            (Value::List(numbers), _) => {
                self.allows_list(numbers.len()) && numbers.iter().all(|n| self.allows_number(*n))
            }
            (Value::Bool(_), Range::Flag) => true,
            (Value::Text(text), Range::Name) => (1..=LONGEST_NAME).contains(&text.len()),
            (Value::Text(text), Range::WholeOrAuto(..)) => text == AUTO,
            (Value::Text(_), Range::Force) => Force::of(value).is_some(),
            (Value::Text(_), Range::Priority) => value.as_priority().is_some(),
            _ => false,
        }
    }
}

/// The checks of an attribute's values. They run in a `static`, so a panic is a compiler error.
#[allow(missing_docs)]
impl Setting {
    #[track_caller]
    pub const fn number(self, number: f64) -> f64 {
        assert!(self.allows_number(number), "{}", self.spec().rule);
        number
    }

    #[track_caller]
    pub const fn list(self, length: usize) -> Self {
        assert!(self.allows_list(length), "{}", self.spec().rule);
        self
    }

    #[track_caller]
    pub const fn off(self) -> Literal {
        assert!(self.spec().optional, "{}", self.spec().rule);
        Literal::Off
    }
}
