//! Every setting's name, range and default.

use super::features::Features;
use super::value::{Force, Literal, Value};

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
    Real(f64, f64),
    /// A whole number, or one for each attempt.
    PerAttempt(f64, f64),
    Flag,
    Name,
    Force,
}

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
}

macro_rules! table {
    ($($variant:ident $name:literal [$($kind:ident),+] $range:ident $(($min:literal, $max:literal))?
        $(or $off:ident)? = $default:expr, $needs:ident;)*) => {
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
                name: $name,
                kinds: &[$(Kind::$kind),+],
                range: Range::$range $(($min as f64, $max as f64))?,
                optional: !concat!("" $(, stringify!($off))?).is_empty(),
                default: $default,
                needs: Features::$needs,
                rule: concat!(
                    "`", $name, "` must be ", allowed!($range $(($min, $max))?)
                    $(, ", or ", stringify!($off))?
                ),
            }),*]
        };
    };
}

// A default that depends on the command or on another setting is in `Settings::or_default`.
table! {
    TimeoutMs "timeout_ms" [Command] PerAttempt(1, 86_400_000) or off = Number(1000.0), TIMEOUT;
    TotalTimeoutMs "total_timeout_ms" [Command] Whole(1, 86_400_000) or off = Off, TOTAL_TIMEOUT;
    MinCalls "min_calls" [Command] Whole(1, 4_294_967_295_u32) = Number(20.0), CIRCUIT;
    MinFailures "min_failures" [Command] Whole(1, 4_294_967_295_u32) = Number(1.0), CIRCUIT;
    FailurePercent "failure_percent" [Command] Whole(0, 100) = Number(50.0), CIRCUIT;
    ConsecutiveFailures "consecutive_failures" [Command] Whole(1, 1_000_000) or off = Off, CIRCUIT;
    SlowMs "slow_ms" [Command] Whole(1, 86_400_000) or off = Off, CIRCUIT;
    SlowPercent "slow_percent" [Command] Whole(1, 100) = Number(100.0), CIRCUIT;
    WindowMs "window_ms" [Command] Whole(1, 86_400_000) = Number(10_000.0), NONE;
    WindowBuckets "window_buckets" [Command] Whole(1, 100) = Number(10.0), NONE;
    OpenMs "open_ms" [Command] Whole(1, 86_400_000) = Number(5000.0), CIRCUIT;
    Probes "probes" [Command] Whole(1, 1000) = Number(1.0), CIRCUIT;
    MaxConcurrent "max_concurrent" [Command, Pool] Whole(1, 1_000_000) or off = Off, CIRCUIT;
    MaxQueued "max_queued" [Command, Pool] Whole(0, 1_000_000) = Number(0.0), CIRCUIT;
    FallbackMaxConcurrent "fallback_max_concurrent" [Command] Whole(1, 1_000_000) or off = Off, FALLBACK_LIMIT;
    RatePerSec "rate_per_sec" [Command] Real(0.001, 10_000_000) or off = Off, CIRCUIT;
    Burst "burst" [Command] Whole(1, 10_000_000) = Number(1.0), CIRCUIT;
    Pool "pool" [Command] Name = Off, CIRCUIT;
    MaxKeys "max_keys" [Command] Whole(1, 1_000_000) = Number(1000.0), KEYS;
    Cache "cache" [Command] Flag = Bool(true), CACHE;
    Force "force" [Command] Force or off = Off, CIRCUIT;
    Enabled "enabled" [Command] Flag = Bool(true), NONE;
    RetryMaxAttempts "retry.max_attempts" [Command] Whole(1, 4_294_967_295_u32) = Number(3.0), RETRY;
    RetryDelayMs "retry.delay_ms" [Command] Whole(0, 86_400_000) = Number(1000.0), RETRY;
    RetryMultiplier "retry.multiplier" [Command] Real(1, 1000) = Number(1.0), RETRY;
    RetryMaxDelayMs "retry.max_delay_ms" [Command] Whole(0, 86_400_000) = Number(30_000.0), RETRY;
    RetryJitter "retry.jitter" [Command] Real(0, 1) = Number(0.0), RETRY;
    RetryOnTimeout "retry.on_timeout" [Command] Flag = Bool(true), RETRY;
    RetryBudgetPercent "retry.budget_percent" [Command] Whole(0, 100) or off = Off, RETRY;
    IdleMs "idle_ms" [Pool] Whole(1, 86_400_000) = Number(60_000.0), NONE;
    DelayMs "delay_ms" [Collapser] Whole(0, 86_400_000) = Number(10.0), NONE;
    MaxBatch "max_batch" [Collapser] Whole(1, 1_000_000) = Number(100.0), NONE;
}

/// The threads of a pool whose `max_concurrent` is off.
pub(crate) const DEFAULT_THREADS: u32 = 10;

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

    const fn allows_number(self, number: f64) -> bool {
        match self.spec().range {
            Range::Whole(min, max) | Range::PerAttempt(min, max) => {
                min <= number && number <= max && number as u64 as f64 == number
            }
            Range::Real(min, max) => min <= number && number <= max,
            Range::Flag | Range::Name | Range::Force => false,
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
            (Value::Text(_), Range::Force) => Force::of(value).is_some(),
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
